//! From addresses to names, files and lines.

mod binary;
mod elf;
mod frame;
mod hints;
mod hold;
mod names;
mod origin;
mod space;

use std::collections::{BTreeSet, HashMap, HashSet};

use self::binary::Binary;
use self::frame::Code;
pub use self::frame::Frame;
pub(crate) use self::frame::without_start_up;
pub(crate) use self::origin::{Origin, file_name};
pub use self::space::{AddressSpace, Call, CodeAddress, MappedFile};
use crate::escape::printable;
use crate::event::{Module, Place, Thread};

/// More than the modules on the stacks of any one cycle.
const MAX_OPEN_BINARIES: usize = 128;

/// The binaries that were looked at lately, or why they cannot be used.
#[derive(Default)]
pub(crate) struct Symbols {
    binaries: HashMap<Module, Result<Binary, String>>,
    warnings: BTreeSet<String>,
    /// The paths of the modules that have had their hint.
    hinted: HashSet<String>,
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
        frame::stack(
            calls
                .iter()
                .map(|call| (!call.signal_return).then(|| self.frames(modules, call))),
        )
    }

    /// The calls that tell one mistake from another: the user's own up to the function that took the
    /// lock, and at least the innermost. On a stack with no line of the user's, the others stand in.
    pub fn telling_calls<'a>(&mut self, modules: &[Module], thread: &'a Thread) -> Vec<&'a Place> {
        let (stack, logged) = (thread.calls(), thread.distinct_frames);
        let hold = (logged > 1).then(|| self.probable_hold(modules, &thread.held_at, stack));
        let depth = hold
            .flatten()
            .map_or(logged, |(_, depth)| depth.min(logged));
        let (mut own, mut first_caller) = (Vec::new(), None);
        for (index, call) in stack.iter().take_while(|it| !it.signal_return).enumerate() {
            if index >= depth && !own.is_empty() {
                break;
            }
            let frames = self.frames(modules, call);
            if frames.iter().any(|it| it.origin.is_caller()) {
                first_caller.get_or_insert(index);
            }
            if frames
                .iter()
                .any(|it| it.has_line && it.origin == Origin::Program)
            {
                own.push(call);
            }
        }
        self.warnings.clear();
        if own.is_empty() {
            own.extend(stack.iter().take(depth.max(first_caller.unwrap_or(0) + 1)));
        }
        own
    }

    /// Sentences on how to get the lines that these stacks lack. Each module is named once.
    pub fn hints(&mut self, stacks: &[&[Frame]]) -> Vec<String> {
        hints::hints(stacks, "/".as_ref(), &mut self.hinted)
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
