//! The symbols and debug info of one module.

use std::io::ErrorKind;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;

use addr2line::Loader;

use super::elf::Elf;
use crate::event::Module;

/// A binary that is still the one that the log describes.
pub(super) struct Binary {
    /// Sorted by start.
    symbols: Vec<(Range<u64>, String)>,
    debug_info: Option<Loader>,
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
        let elf = Elf::open(module.path.as_ref()).map_err(|error| match error.kind() {
            ErrorKind::NotFound => "is missing".into(),
            _ => format!("cannot be read ({error})"),
        })?;
        let is_unchanged = if module.build_id.is_empty() {
            (elf.metadata.size(), elf.metadata.mtime()) == (module.size, module.mtime)
        } else {
            elf.build_id.eq_ignore_ascii_case(&module.build_id)
        };
        if !is_unchanged {
            return Err("has changed since the log was written".into());
        }

        let separate = (!elf.has_debug_info).then(|| elf.debug_file()).flatten();
        let source = separate.as_ref().unwrap_or(&elf);
        let shared = source.shared_debug_file().map(|shared| shared.path);
        let debug_info = (source.has_debug_info)
            .then(|| Loader::new_with_sup(&source.path, shared).ok())
            .flatten();

        let mut symbols = elf.symbols;
        symbols.extend(separate.into_iter().flat_map(|separate| separate.symbols));
        // Of several names for one address, the shortest is usually the public one.
        symbols.sort_by_key(|(range, name)| (range.start, name.len()));
        symbols.dedup_by_key(|(range, _)| range.start);
        Ok(Self {
            symbols,
            debug_info,
        })
    }

    /// The mangled name of the symbol that covers an address, and the offset into it.
    pub fn symbol(&self, address: u64) -> Option<(&str, u64)> {
        let after = (self.symbols).partition_point(|(range, _)| range.start <= address);
        let (range, name) = self.symbols[..after].last()?;
        (range.contains(&address)).then(|| (name.as_str(), address - range.start))
    }

    /// The functions at an address, innermost first. Empty without debug info.
    pub fn frames(&self, address: u64) -> Vec<SourceFrame> {
        let Some(Ok(mut frames)) = (self.debug_info.as_ref()).map(|d| d.find_frames(address))
        else {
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
