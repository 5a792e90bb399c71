//! The loaded program or library that an address lies in.

use std::ffi::c_int;
use std::num::NonZeroUsize;
use std::{iter, mem};

use libc::{Elf64_Ehdr, Elf64_Phdr};
use once_cell::race::OnceNonZeroUsize;

use super::memory::{Memory, Plain};
use crate::glibc;
use crate::report::List;

/// Ends the walk of a list that changes under it.
const MOST_MODULES: usize = 4096;
const NT_GNU_BUILD_ID: u32 = 3;
/// The segments that a report uses. Linkers make about eight of them.
const KINDS: [u32; 4] = [
    libc::PT_LOAD,
    libc::PT_DYNAMIC,
    libc::PT_NOTE,
    libc::PT_GNU_EH_FRAME,
];
const MOST_SEGMENTS: usize = 32;
/// A size that was read from an unloaded module may be anything.
const MOST_NOTE_BYTES: usize = 1 << 16;

/// glibc has had `_dl_find_object`, which takes no lock, since 2.35.
static FIND_OBJECT: OnceNonZeroUsize = OnceNonZeroUsize::new();

/// glibc's `struct dl_find_object`.
#[derive(Default)]
#[repr(C)]
struct Found {
    flags: u64,
    start: usize,
    end: usize,
    link_map: usize,
    rest: [usize; 8],
}

/// The public part of glibc's `struct link_map`.
#[derive(Clone, Copy)]
#[repr(C)]
struct LinkMap {
    bias: usize,
    name: usize,
    dynamic: usize,
    next: usize,
}

// SAFETY: its fields are integers.
unsafe impl Plain for LinkMap {}

pub(super) fn prepare() {
    let address = glibc::find(c"_dl_find_object", None).expose_provenance();
    if let Some(address) = NonZeroUsize::new(address) {
        let _ = FIND_OBJECT.set(address);
    }
}

/// The list of modules that the loader keeps for debuggers. The program comes first.
fn link_maps(memory: &Memory) -> impl Iterator<Item = LinkMap> {
    unsafe extern "C" {
        /// A version, and then the head of the list.
        static _r_debug: [usize; 2];
    }
    // SAFETY: the loader sets the head before any of our code runs.
    let first = memory.read::<LinkMap>(unsafe { _r_debug[1] });
    iter::successors(first, |map| memory.read(map.next)).take(MOST_MODULES)
}

fn auxiliary(key: libc::c_ulong) -> usize {
    // SAFETY: this only reads what the kernel passed to the process.
    unsafe { libc::getauxval(key) as usize }
}

#[derive(Clone, Copy, Default)]
struct Segment {
    kind: u32,
    start: usize,
    size: usize,
}

/// A copy of what describes a module, which may be unloaded by now.
#[derive(Clone, Copy)]
pub(in crate::report) struct Module {
    map: LinkMap,
    segments: [Segment; MOST_SEGMENTS],
}

impl PartialEq for Module {
    fn eq(&self, other: &Self) -> bool {
        self.map.dynamic == other.map.dynamic
    }
}

impl Module {
    pub(in crate::report) fn program(memory: &Memory) -> Option<Self> {
        let headers = memory.table(auxiliary(libc::AT_PHDR), auxiliary(libc::AT_PHNUM));
        Some(Self::with_headers(link_maps(memory).next()?, headers))
    }

    pub(in crate::report) fn at(memory: &Memory, address: usize) -> Option<Self> {
        let has_it = |module: &Self| module.contains(address);
        // Only the program's header may be neither at its bias nor where the loader says it starts.
        Self::program(memory).filter(has_it).or_else(|| {
            let Some(find) = FIND_OBJECT.get() else {
                return link_maps(memory)
                    .filter_map(|map| Self::new(memory, map, map.bias))
                    .find(has_it);
            };
            type Signature = unsafe extern "C" fn(usize, &mut Found) -> c_int;
            let mut found = Found::default();
            // SAFETY: this is the function's signature, and it accepts any address.
            let status =
                unsafe { mem::transmute::<NonZeroUsize, Signature>(find)(address, &mut found) };
            (status == 0).then(|| Self::new(memory, memory.read(found.link_map)?, found.start))?
        })
    }

    fn new(memory: &Memory, map: LinkMap, start: usize) -> Option<Self> {
        let header = memory
            .read::<Elf64_Ehdr>(start)
            .filter(|header| header.e_ident.starts_with(b"\x7fELF"))?;
        let first = start.wrapping_add(header.e_phoff as usize);
        let module = Self::with_headers(map, memory.table(first, header.e_phnum.into()));
        module.contains(map.dynamic).then_some(module)
    }

    fn with_headers(map: LinkMap, headers: impl Iterator<Item = Elf64_Phdr>) -> Self {
        let mut segments = [Segment::default(); MOST_SEGMENTS];
        let headers = headers.filter(|header| KINDS.contains(&header.p_type));
        for (segment, header) in segments.iter_mut().zip(headers) {
            *segment = Segment {
                kind: header.p_type,
                start: map.bias.wrapping_add(header.p_vaddr as usize),
                size: header.p_memsz as usize,
            };
        }
        Self { map, segments }
    }

    /// What the loader calls it.
    pub(in crate::report) fn name(&self, memory: &Memory) -> List<u8> {
        let name = Some(memory.string(self.map.name)).filter(|name| !name.is_empty());
        name.unwrap_or_else(|| memory.string(auxiliary(libc::AT_EXECFN)))
    }

    /// An address at which its file is mapped.
    pub(in crate::report) fn start(&self) -> usize {
        self.segments(libc::PT_LOAD)
            .next()
            .map_or(0, |(start, _)| start)
    }

    pub(in crate::report) fn offset_of(&self, address: usize) -> usize {
        address.wrapping_sub(self.map.bias)
    }

    pub(super) fn address_of(&self, offset: usize) -> usize {
        offset.wrapping_add(self.map.bias)
    }

    /// The address and size of each segment of one kind.
    pub(super) fn segments(&self, kind: u32) -> impl Iterator<Item = (usize, usize)> {
        let segments = self
            .segments
            .iter()
            .filter(move |segment| segment.kind == kind);
        segments.map(|segment| (segment.start, segment.size))
    }

    pub(super) fn contains(&self, address: usize) -> bool {
        let mut loaded = self.segments(libc::PT_LOAD);
        loaded.any(|(start, size)| address.wrapping_sub(start) < size)
    }

    pub(in crate::report) fn build_id(&self, memory: &Memory) -> Option<List<u8>> {
        self.segments(libc::PT_NOTE).find_map(|(start, size)| {
            let mut copy = List::new();
            memory.append(start, size.min(MOST_NOTE_BYTES), &mut copy)?;
            let mut notes = &*copy;
            loop {
                let (header, rest) = notes.split_at_checked(12)?;
                let field = |index: usize| u32::from_ne_bytes(header.as_chunks().0[index]);
                let padded = |index| (field(index) as usize).next_multiple_of(4);
                let (name, rest) = rest.split_at_checked(padded(0))?;
                if name == b"GNU\0" && field(2) == NT_GNU_BUILD_ID {
                    return rest.get(..field(1) as usize).map(List::of);
                }
                notes = rest.get(padded(1)..)?;
            }
        })
    }
}
