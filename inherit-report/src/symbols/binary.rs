//! The symbols and debug info of one module.

use std::cell::OnceCell;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use addr2line::Loader;

use super::elf::{Elf, Symbol, Text};
use super::hints::Lineless;
use super::origin::{Origin, file_name};
use crate::event::Module;

/// The file of a module.
pub(super) struct Binary {
    /// Sorted by start. Of several names for one address the shortest, usually the public one, is first.
    symbols: Vec<Symbol>,
    /// Whether it is a library that names only what it exports. A program exports too little to go by.
    is_stripped_library: bool,
    /// The file with its debug info, and the one that this shares with others.
    debug_files: Option<(PathBuf, Option<PathBuf>)>,
    debug_info: OnceCell<Option<Loader>>,
    lineless: Option<Arc<Lineless>>,
    text: Option<Text>,
}

/// A frame as the debug info gives it.
#[derive(Default)]
pub(super) struct SourceFrame {
    /// Mangled.
    pub function: Option<String>,
    pub line: Option<(String, u32)>,
}

impl Binary {
    /// The error continues a sentence that starts with the module's path.
    pub fn open(module: &Module) -> Result<Self, String> {
        let elf = Elf::open(module.path.as_ref()).map_err(|error| unreadable(&error))?;
        let is_unchanged = if module.build_id.is_empty() {
            (elf.metadata.size(), elf.metadata.mtime()) == (module.size, module.mtime)
        } else {
            elf.build_id.eq_ignore_ascii_case(&module.build_id)
        };
        if !is_unchanged {
            return Err("has changed since the log was written".into());
        }
        Ok(Self::new(elf, &module.path, "/".as_ref()))
    }

    /// `name` is the path by which a process with this `root` knows the file.
    pub fn new(elf: Elf, name: &str, root: &Path) -> Self {
        let separate = (!elf.has_debug_info)
            .then(|| elf.debug_file(name.as_ref(), root))
            .flatten();
        let source = separate.as_ref().unwrap_or(&elf);
        // The runtimes hold no line of the user's, and their debug info is slow to read.
        let is_wanted = source.has_debug_info && !Origin::of_module(name).is_runtime();
        let shared = || source.shared_debug_file(root).map(|shared| shared.path);
        let debug_files = is_wanted.then(|| (source.path.clone(), shared()));
        let lineless = (!source.has_debug_info).then(|| {
            Arc::new(Lineless {
                path: name.into(),
                build_id: elf.build_id.clone(),
            })
        });
        let is_stripped_library = source.is_stripped && file_name(name).contains(".so");

        let mut symbols = elf.symbols;
        symbols.extend(separate.into_iter().flat_map(|separate| separate.symbols));
        symbols.sort_by_key(|it| (it.range.start, it.name.len()));
        Self {
            symbols,
            is_stripped_library,
            debug_files,
            debug_info: OnceCell::new(),
            lineless,
            text: elf.text,
        }
    }

    /// What to ask for, if it has no debug info.
    pub fn lineless(&self) -> Option<Arc<Lineless>> {
        self.lineless.clone()
    }

    /// The mangled name of the symbol that covers an address, and the offset into it.
    pub fn symbol(&self, address: u64) -> Option<(&str, u64)> {
        self.aliases(address).next()
    }

    /// The same under each of its names.
    pub fn aliases(&self, address: u64) -> impl Iterator<Item = (&str, u64)> {
        (self.last_before(address).iter())
            .filter(move |it| it.range.contains(&address))
            .map(move |it| (it.name.as_str(), address - it.range.start))
    }

    /// In a stripped library, the last exported function that starts before an address.
    pub fn export_before(&self, address: u64) -> Option<&str> {
        let symbol = self.last_before(address).first()?;
        (self.is_stripped_library && symbol.is_function).then_some(&symbol.name)
    }

    /// The addresses of the function that covers one.
    pub fn function(&self, address: u64) -> Option<Range<u64>> {
        let covers = |it: &&Symbol| it.is_function && it.range.contains(&address);
        Some(self.last_before(address).iter().find(covers)?.range.clone())
    }

    /// The direct calls in some code, as return address and callee. Bytes that only look like a call
    /// hardly ever lead to the very start of a function.
    pub fn calls(&self, code: Range<u64>) -> Vec<(u64, Range<u64>)> {
        const CALL: u8 = 0xe8;
        const CALL_BYTES: usize = 5;
        let bytes = self
            .text
            .as_ref()
            .and_then(|it| it.read(code.clone()))
            .unwrap_or_default();
        let call = |(bytes, at): (&[u8], u64)| {
            let distance = i32::from_le_bytes(bytes.strip_prefix(&[CALL])?.try_into().ok()?);
            let after = at + CALL_BYTES as u64;
            let target = after.wrapping_add_signed(distance.into());
            Some((
                after,
                self.function(target).filter(|it| it.start == target)?,
            ))
        };
        bytes
            .windows(CALL_BYTES)
            .zip(code)
            .filter_map(call)
            .collect()
    }

    pub fn address_of(&self, name: &str) -> Option<u64> {
        let symbol = self.symbols.iter().find(|it| it.name == name)?;
        Some(symbol.range.start)
    }

    /// The symbols with the highest start that is not above an address.
    fn last_before(&self, address: u64) -> &[Symbol] {
        let before = &self.symbols[..self.symbols.partition_point(|it| it.range.start <= address)];
        let mut groups = before.chunk_by(|a, b| a.range.start == b.range.start);
        groups.next_back().unwrap_or_default()
    }

    /// The functions at an address, innermost first. Empty without debug info.
    pub fn frames(&self, address: u64) -> Vec<SourceFrame> {
        let debug_info = self.debug_info.get_or_init(|| {
            let (own, shared) = self.debug_files.as_ref()?;
            Loader::new_with_sup(own, shared.as_ref()).ok()
        });
        let Some(Ok(mut frames)) = debug_info.as_ref().map(|d| d.find_frames(address)) else {
            return Vec::new();
        };
        std::iter::from_fn(|| frames.next().ok().flatten())
            .map(|frame| SourceFrame {
                function: (frame.function).and_then(|f| Some(f.raw_name().ok()?.into_owned())),
                line: (frame.location).and_then(|at| Some((at.file?.to_owned(), at.line?))),
            })
            .collect()
    }
}

/// Continues a sentence that starts with a module's path.
pub(super) fn unreadable(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::NotFound => "is missing".into(),
        _ => format!("cannot be read ({error})"),
    }
}

pub(super) fn warning(path: &str, reason: &str) -> String {
    format!("{path} {reason}, so its files and lines are left out")
}
