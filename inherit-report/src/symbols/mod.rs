//! From addresses to names, files and lines.

mod binary;
mod elf;
mod frame;
mod hints;
mod names;
mod origin;
mod space;

use std::collections::{BTreeSet, HashMap};

use self::binary::Binary;
use self::frame::Code;
pub use self::frame::Frame;
pub(crate) use self::frame::without_start_up;
pub(crate) use self::origin::{Origin, file_name};
pub use self::space::{AddressSpace, Call, CodeAddress, MappedFile};
use crate::escape::printable;
use crate::event::{Module, Place};

/// More than the modules on the stacks of any one cycle.
const MAX_OPEN_BINARIES: usize = 128;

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
        let bare = || {
            let (module, offset) = locate(modules, place);
            printable(&frame::bare_location(module, offset))
        };
        own.or(logged).map_or_else(bare, names::variable)
    }

    /// The functions at a return address, innermost first. There is at least one.
    pub fn frames(&mut self, modules: &[Module], place: &Place) -> Vec<Frame> {
        if let Some(file) = &place.file {
            return vec![Frame::named(file, place.line)];
        }
        let (module, offset) = locate(modules, place);
        let code = Code {
            module,
            binary: self.binary(modules, place),
            offset,
            is_return: true,
            symbol: place.symbol.as_deref(),
        };
        code.frames()
    }

    /// The frames of these calls, without those of start-up.
    pub fn stack(&mut self, modules: &[Module], calls: &[Place]) -> Vec<Frame> {
        frame::stack(calls.iter().map(|call| Some(self.frames(modules, call))))
    }

    /// The innermost call on a stack that is not all standard library, or else the innermost.
    pub fn own_call<'a>(&mut self, modules: &[Module], stack: &'a [Place]) -> Option<&'a Place> {
        let is_own = |place: &&Place| {
            self.frames(modules, place)
                .iter()
                .any(|f| f.origin.is_caller())
        };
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
            let warning = binary::warning(&path, reason);
            self.warnings.insert(warning);
        }
        binary.ok()
    }
}

/// The path of a place's module and the offset into that, or else its address.
fn locate<'a>(modules: &'a [Module], place: &Place) -> (Option<&'a str>, u64) {
    match place.module {
        Some(index) => (Some(&modules[index].path), place.offset),
        None => (None, place.address),
    }
}
