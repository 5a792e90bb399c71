//! Names and lines for the addresses of a live process, or of a core file.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::binary::{self, Binary};
use super::elf::Elf;
use super::frame::{self, Code, Frame};
use super::origin::{Origin, file_name};
use super::{hints, names};
use crate::escape::printable;

const PAGE_BYTES: u64 = 4096;

/// The modules of one process. Each is read when an address first falls into it.
pub struct AddressSpace {
    /// By start.
    files: BTreeMap<u64, File>,
    root: PathBuf,
    /// By address, and whether that is a return address.
    frames: HashMap<(u64, bool), Vec<Frame>>,
    functions: HashMap<u64, Vec<String>>,
    warnings: Vec<String>,
}

/// A file that a process has mapped.
#[derive(Clone, Debug)]
pub struct MappedFile {
    /// The address of the file's offset 0.
    pub start: u64,
    /// The path as the process knows it.
    pub name: String,
    /// Where we can open it.
    pub path: PathBuf,
}

/// One step of unwinding a stack.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct CodeAddress {
    /// In the process.
    pub address: u64,
    /// Whether it follows a call, rather than being the instruction that runs.
    pub is_return: bool,
    /// Whether it is the kernel's return trampoline, so that the frame before it is a signal handler's.
    pub is_signal_return: bool,
}

/// Where a call was made. All its text is printable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// The calling function.
    pub function: Option<String>,
    /// `file:line`, or else `module+offset`.
    pub location: String,
    /// Whether the location is a line.
    pub has_line: bool,
}

struct File {
    mapped: MappedFile,
    /// `None` until it is needed. The error continues a sentence that starts with the file's name.
    loaded: Option<Result<Loaded, String>>,
}

struct Loaded {
    binary: Binary,
    bias: u64,
    end: u64,
}

impl File {
    fn load(&mut self, root: &Path) -> &Result<Loaded, String> {
        let MappedFile { start, name, path } = &self.mapped;
        self.loaded.get_or_insert_with(|| {
            let elf = Elf::open(path).map_err(|error| binary::unreadable(&error))?;
            let bias = start.wrapping_sub(elf.extent.start / PAGE_BYTES * PAGE_BYTES);
            Ok(Loaded {
                bias,
                end: bias.wrapping_add(elf.extent.end),
                binary: Binary::new(elf, name, root),
            })
        })
    }
}

impl AddressSpace {
    /// Takes the text of `/proc/PID/maps`.
    #[must_use]
    pub fn new(maps: &str) -> Self {
        let mut lowest = BTreeMap::new();
        for (start, path) in maps.lines().filter_map(mapped_file) {
            lowest.entry(path).or_insert(start);
        }
        let file = |(path, start): (&str, u64)| MappedFile {
            start,
            name: path.into(),
            path: path.into(),
        };
        Self::of(lowest.into_iter().map(file).collect(), None)
    }

    /// `root` is the process's own root, which is searched for debug files too.
    #[must_use]
    pub fn of(files: Vec<MappedFile>, root: Option<PathBuf>) -> Self {
        let unread = |mapped: MappedFile| {
            let loaded = None;
            (mapped.start, File { mapped, loaded })
        };
        Self {
            files: files.into_iter().map(unread).collect(),
            root: root.unwrap_or_else(|| "/".into()),
            frames: HashMap::new(),
            functions: HashMap::new(),
            warnings: Vec::new(),
        }
    }

    /// The frames of these calls, innermost first, without those of `libinherit.so` and of start-up.
    pub fn stack(&mut self, calls: &[CodeAddress]) -> Vec<Frame> {
        frame::stack(calls.iter().map(|call| {
            (!call.is_signal_return).then(|| self.frames(call.address, call.is_return))
        }))
    }

    /// For a lock that a wrapper took at the return address `held_at`: the user's line that probably
    /// called that, by the return addresses on the holder's stack.
    pub fn probable_hold(&mut self, held_at: u64, stack: &[u64]) -> Option<Frame> {
        let (name, binary, offset) = self.module(held_at)?;
        let bias = held_at.wrapping_sub(offset);
        let calls = stack.iter().map(|address| address.wrapping_sub(bias));
        super::hold::find(name, binary, offset, calls.enumerate()).map(|(frame, _)| frame)
    }

    /// The whole names of the functions that cover a code address: inlined ones first, and last any
    /// other names that the symbol table has for it. They are not made printable.
    pub fn functions(&mut self, address: u64) -> Vec<String> {
        if let Some(known) = self.functions.get(&address) {
            return known.clone();
        }
        let mut found = Vec::new();
        if let Some((_, binary, offset)) = self.module(address) {
            let frames = binary.frames(offset).into_iter();
            let symbols = binary.aliases(offset).map(|(name, _)| name.to_owned());
            for name in frames.filter_map(|it| it.function).chain(symbols) {
                let name = names::demangle(&name);
                if !found.contains(&name) {
                    found.push(name);
                }
            }
        }
        self.functions.insert(address, found.clone());
        found
    }

    /// The variable that covers an address, with the offset into it unless that is zero.
    pub fn variable(&mut self, address: u64) -> Option<String> {
        let (_, binary, offset) = self.module(address)?;
        binary.symbol(offset).map(names::variable)
    }

    /// The address of a function or variable, by its mangled name, in the lowest file that defines it.
    pub fn address_of(&mut self, symbol: &str) -> Option<u64> {
        self.files.values_mut().find_map(|file| {
            let loaded = file.load(&self.root).as_ref().ok()?;
            Some(loaded.bias.wrapping_add(loaded.binary.address_of(symbol)?))
        })
    }

    /// Sentences on how to get the lines that these stacks lack.
    pub fn hints(&mut self, stacks: &[&[Frame]]) -> Vec<String> {
        hints::hints(stacks, &self.root, &mut HashSet::new())
    }

    /// What has kept stacks from having names since the last call.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    /// The innermost of these return addresses that is in the user's own code. Failing that, a line
    /// of a standard header, without its function, whose name would be mostly template arguments.
    pub fn own_call(&mut self, stack: &[u64]) -> Option<Call> {
        let mut header = None;
        for &address in stack {
            let file = self.files.range(..=address).next_back();
            let is_runtime = |it: &File| Origin::of_module(&it.mapped.name).is_runtime();
            if file.is_none_or(|(_, it)| is_runtime(it)) || self.module(address).is_none() {
                continue;
            }
            for frame in self.frames(address, true) {
                let is_own = !frame.origin.is_runtime() && !is_marker(&frame);
                let call = Call {
                    function: frame.function.filter(|_| is_own),
                    location: frame.location,
                    has_line: frame.has_line,
                };
                if is_own {
                    return Some(call);
                } else if call.has_line {
                    header = Some(call);
                }
            }
        }
        header
    }

    /// Empty in our own libraries.
    fn frames(&mut self, address: u64, is_return: bool) -> Vec<Frame> {
        if let Some(known) = self.frames.get(&(address, is_return)) {
            return known.clone();
        }
        let bare = Code {
            module: None,
            binary: None,
            offset: address,
            is_return,
            symbol: None,
        };
        let frames = match self.module(address) {
            Some((name, ..)) if is_ours(name) => Vec::new(),
            Some((name, binary, offset)) => Code {
                module: Some(name),
                binary: Some(binary),
                offset,
                ..bare
            }
            .frames(),
            None => {
                self.warn_of_file_before(address);
                bare.frames()
            }
        };
        self.frames.insert((address, is_return), frames.clone());
        frames
    }

    /// The name and binary of the module that covers an address, and the address as its file has it.
    fn module(&mut self, address: u64) -> Option<(&str, &Binary, u64)> {
        let (_, file) = self.files.range_mut(..=address).next_back()?;
        file.load(&self.root);
        let loaded = file.loaded.as_ref()?.as_ref().ok()?;
        let offset = address.wrapping_sub(loaded.bias);
        (address < loaded.end).then_some((&file.mapped.name, &loaded.binary, offset))
    }

    fn warn_of_file_before(&mut self, address: u64) {
        if let Some((_, file)) = self.files.range(..=address).next_back()
            && let Some(Err(reason)) = &file.loaded
        {
            let warning = binary::warning(&printable(&file.mapped.name), reason);
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
    }
}

fn mapped_file(line: &str) -> Option<(u64, &str)> {
    let start = u64::from_str_radix(line.split_once('-')?.0, 16).ok()?;
    Some((start, &line[line.find('/')?..]))
}

/// The explorer's markers are inlined into their callers.
fn is_marker(frame: &Frame) -> bool {
    frame.brief().starts_with("inherit_explore.h:")
}

fn is_ours(path: &str) -> bool {
    let names = ["libinherit.", "libinherit-", "libinherit_scheduler"];
    names.iter().any(|it| file_name(path).starts_with(it))
}
