//! From addresses to names, files and lines.

mod binary;
mod elf;
mod names;
mod space;

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use self::binary::{Binary, SourceFrame};
pub use self::space::{AddressSpace, Call};
use crate::escape::printable;
use crate::event::{Module, Place};

/// More than the modules on the stacks of any one cycle.
const MAX_OPEN_BINARIES: usize = 128;

/// One function on a stack. All its text is printable.
#[derive(Clone, PartialEq)]
pub(crate) struct Frame {
    pub function: Option<String>,
    /// `file:line`, or else `module+offset`, or else the address.
    pub location: String,
    pub has_line: bool,
    pub is_inlined: bool,
    /// Whether the function belongs to the standard library of C++ or Rust.
    pub is_standard: bool,
    /// Whether it belongs to `inherit-core`.
    pub is_runtime: bool,
}

/// The binaries that were looked at lately, or why they cannot be used.
#[derive(Default)]
pub(crate) struct Symbols {
    binaries: HashMap<Module, Result<Binary, String>>,
    warnings: BTreeSet<String>,
}

impl Symbols {
    /// What kept the look-ups since the last call from using a binary.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings).into_iter().collect()
    }

    /// A lock's symbol and offset, or else its module and offset, or else its address.
    pub fn lock_name(&mut self, modules: &[Module], place: &Place) -> String {
        let own = (self.binary(modules, place)).and_then(|binary| binary.symbol(place.offset));
        let logged = (place.symbol.as_deref()).map(|name| (name, place.symbol_offset));
        printable(&match own.or(logged) {
            Some((name, 0)) => names::demangle(name),
            Some((name, offset)) => format!("{}+{offset:#x}", names::demangle(name)),
            None => bare_location(modules, place),
        })
    }

    /// The functions at a return address, innermost first. There is at least one.
    pub fn frames(&mut self, modules: &[Module], place: &Place) -> Vec<Frame> {
        if let Some(file) = &place.file {
            return vec![Frame::named(file, place.line)];
        }
        let call = place.offset.saturating_sub(1);
        let binary = self.binary(modules, place);
        let mut found = binary.map_or_else(Vec::new, |binary| binary.frames(call));
        let symbol = (binary.and_then(|binary| binary.symbol(call)))
            .map(|(name, _)| name)
            .or(place.symbol.as_deref());

        // Debug info has only the short name of a C++ function that is local to its file.
        let mut outermost = found.pop().unwrap_or_default();
        let is_better = match outermost.function.as_deref() {
            Some(name) => !names::is_mangled(name) && symbol.is_some_and(names::is_mangled),
            None => true,
        };
        if is_better {
            outermost.function = symbol.map(str::to_owned);
        }

        let bare = bare_location(modules, place);
        let inlined = found.iter().map(|source| Frame::new(source, &bare, true));
        inlined
            .chain([Frame::new(&outermost, &bare, false)])
            .collect()
    }

    /// The innermost call on a stack that is not all standard library, or else the innermost.
    pub fn own_call<'a>(&mut self, modules: &[Module], stack: &'a [Place]) -> Option<&'a Place> {
        let is_own = |place: &&Place| self.frames(modules, place).iter().any(|f| !f.is_standard);
        let call = stack.iter().find(is_own).or(stack.first());
        self.warnings.clear();
        call
    }

    fn binary(&mut self, modules: &[Module], place: &Place) -> Option<&Binary> {
        // Without a slash it is no file, but the kernel's `linux-vdso.so.1`.
        let module = Some(&modules[place.module?]).filter(|module| module.path.contains('/'))?;
        if !self.binaries.contains_key(module) {
            if self.binaries.len() >= MAX_OPEN_BINARIES {
                self.binaries.clear();
            }
            self.binaries.insert(module.clone(), Binary::open(module));
        }
        let binary = self.binaries[module].as_ref();
        if let Err(reason) = binary {
            let path = printable(&module.path);
            let warning = format!("{path} {reason}, so its files and lines are left out");
            self.warnings.insert(warning);
        }
        binary.ok()
    }
}

impl Frame {
    fn new(source: &SourceFrame, bare_location: &str, is_inlined: bool) -> Self {
        let file = source.line.as_ref().map(|(file, _)| file.as_str());
        let is_standard = names::is_standard(source.function.as_deref(), file);
        let location = match &source.line {
            Some((file, line)) if is_standard => format!("{}:{line}", file_name(file)),
            Some((file, line)) => format!("{}:{line}", from_working_directory(file)),
            None => bare_location.to_owned(),
        };
        Self {
            function: (source.function.as_deref()).map(|name| printable(&names::demangle(name))),
            location: printable(&location),
            has_line: file.is_some(),
            is_inlined,
            is_standard,
            is_runtime: source.function.as_deref().is_some_and(names::is_runtime),
        }
    }

    /// A source line that the program itself has named.
    fn named(file: &str, line: u32) -> Self {
        Self {
            function: None,
            location: printable(&format!("{}:{line}", from_working_directory(file))),
            has_line: true,
            is_inlined: false,
            is_standard: false,
            is_runtime: false,
        }
    }

    /// The location without its directories.
    pub fn brief(&self) -> &str {
        file_name(&self.location)
    }
}

fn bare_location(modules: &[Module], place: &Place) -> String {
    match place.module {
        Some(index) => format!("{}+{:#x}", file_name(&modules[index].path), place.offset),
        None => format!("{:#x}", place.address),
    }
}

pub(crate) fn file_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}

/// Makes a path relative if it lies under the working directory.
fn from_working_directory(file: &str) -> &str {
    let here = std::env::current_dir().ok();
    here.filter(|here| here.parent().is_some())
        .and_then(|here| Path::new(file).strip_prefix(here).ok()?.to_str())
        .unwrap_or(file)
}
