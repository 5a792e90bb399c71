//! Names and lines for the addresses of a live process.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;

use super::elf::Elf;
use super::{Frame, Symbols};
use crate::event::{Module, Place};

const PAGE_BYTES: u64 = 4096;

/// The modules of one process. Each is read when an address first falls into it.
pub struct AddressSpace {
    /// Each mapped file, by its lowest address.
    files: BTreeMap<u64, Mapped>,
    modules: Vec<Module>,
    symbols: Symbols,
}

enum Mapped {
    Unread(String),
    Unusable,
    Module { index: usize, bias: u64, end: u64 },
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

impl AddressSpace {
    /// Takes the text of `/proc/PID/maps`.
    pub fn new(maps: &str) -> Self {
        let mut lowest = BTreeMap::new();
        for (start, path) in maps.lines().filter_map(mapped_file) {
            lowest.entry(path).or_insert(start);
        }
        let unread = |(path, start): (&str, u64)| (start, Mapped::Unread(path.to_owned()));
        Self {
            files: lowest.into_iter().map(unread).collect(),
            modules: Vec::new(),
            symbols: Symbols::default(),
        }
    }

    /// The variable that covers an address, with the offset into it unless that is zero.
    pub fn variable(&mut self, address: u64) -> Option<String> {
        let place = self.place(address)?;
        let binary = self.symbols.binary(&self.modules, &place)?;
        binary.symbol(place.offset)?;
        Some(self.symbols.lock_name(&self.modules, &place))
    }

    /// The innermost of these return addresses that is in the user's own code. Failing that, a line
    /// of a standard header, without its function, whose name would be mostly template arguments.
    pub fn own_call(&mut self, stack: &[u64]) -> Option<Call> {
        let mut header = None;
        for &address in stack {
            let Some(place) = self.place(address) else {
                continue;
            };
            for frame in self.symbols.frames(&self.modules, &place) {
                let is_own = !frame.is_standard && !is_marker(&frame);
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

    fn place(&mut self, address: u64) -> Option<Place> {
        let (&start, file) = self.files.range_mut(..=address).next_back()?;
        if let Mapped::Unread(path) = file {
            *file = read(path, start, &mut self.modules).unwrap_or(Mapped::Unusable);
        }
        match *file {
            Mapped::Module { index, bias, end } if address < end => Some(Place {
                address,
                module: Some(index),
                offset: address - bias,
                ..Place::default()
            }),
            _ => None,
        }
    }
}

fn mapped_file(line: &str) -> Option<(u64, &str)> {
    let start = u64::from_str_radix(line.split_once('-')?.0, 16).ok()?;
    Some((start, &line[line.find('/')?..]))
}

fn read(path: &str, start: u64, modules: &mut Vec<Module>) -> Option<Mapped> {
    if is_runtime(path) {
        return None;
    }
    let elf = Elf::open(path.as_ref()).ok()?;
    let bias = start.checked_sub(elf.extent.start / PAGE_BYTES * PAGE_BYTES)?;
    modules.push(Module {
        path: path.to_owned(),
        build_id: elf.build_id,
        size: elf.metadata.size(),
        mtime: elf.metadata.mtime(),
    });
    Some(Mapped::Module {
        index: modules.len() - 1,
        bias,
        end: bias.checked_add(elf.extent.end)?,
    })
}

/// The explorer's markers are inlined into their callers.
fn is_marker(frame: &Frame) -> bool {
    frame.brief().starts_with("inherit_explore.h:")
}

/// These hold nothing of the user's, and their debug info is slow to read.
fn is_runtime(path: &str) -> bool {
    const NAMES: [&str; 6] = [
        "libc.so",
        "ld-linux",
        "libstdc++.",
        "libc++",
        "libgcc_s.",
        "libinherit_scheduler",
    ];
    let name = super::file_name(path);
    NAMES.iter().any(|start| name.starts_with(start))
}
