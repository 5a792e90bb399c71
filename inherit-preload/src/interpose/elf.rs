//! The loaded modules and their dynamic symbols, read without help from the loader or libc.
//!
//! The loader's list must stand still meanwhile, as it does while the loader relocates this library.

use std::ffi::{CStr, c_char, c_int};
use std::iter;
use std::ops::Range;

use libc::{Elf64_Ehdr, Elf64_Phdr, Elf64_Sym};

const DT_HASH: usize = 4;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_DEBUG: usize = 21;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_VERSYM: usize = 0x6fff_fff0;
const DT_VERDEF: usize = 0x6fff_fffc;
const SHN_UNDEF: u16 = 0;
const STT_FUNC: u8 = 2;
/// The bit of a version index that marks all but the default version of a name.
const VERSION_HIDDEN: u16 = 0x8000;
/// Version indices up to this one mean that a symbol has no version.
const VER_NDX_GLOBAL: u16 = 1;

/// A symbol's name, with its hash in each kind of table.
pub(super) struct Name {
    pub(super) text: &'static str,
    gnu_hash: u32,
    sysv_hash: u32,
}

impl Name {
    pub(super) const fn new(text: &'static str) -> Self {
        let (mut gnu_hash, mut sysv_hash, mut at) = (5381_u32, 0_u32, 0);
        while at < text.len() {
            let byte = text.as_bytes()[at] as u32;
            gnu_hash = gnu_hash.wrapping_mul(33).wrapping_add(byte);
            sysv_hash = (sysv_hash << 4).wrapping_add(byte);
            sysv_hash = (sysv_hash ^ (sysv_hash >> 24 & 0xf0)) & 0x0fff_ffff;
            at += 1;
        }
        Self {
            text,
            gnu_hash,
            sysv_hash,
        }
    }
}

/// A terminated string. Its reads are volatile, so that no loop becomes a call of `strlen` or `bcmp`.
#[derive(Clone, Copy)]
pub(super) struct Text(usize);

impl Text {
    /// `string` must end in a zero byte.
    pub(super) fn of(string: &'static [u8]) -> Self {
        Self(string.as_ptr().expose_provenance())
    }

    /// # Safety
    /// `string` must be terminated, and stay.
    pub(super) unsafe fn at(string: *const c_char) -> Self {
        Self(string.expose_provenance())
    }

    pub(super) fn bytes(self) -> impl Iterator<Item = u8> {
        // SAFETY: no byte is read after the terminator.
        let bytes = (self.0..).map(|address| unsafe { read::<u8>(address) });
        bytes.take_while(|&byte| byte != 0)
    }

    pub(super) fn is(self, wanted: &[u8]) -> bool {
        self.bytes().eq(wanted.iter().copied())
    }

    pub(super) fn starts_with(self, prefix: &[u8]) -> bool {
        self.bytes().take(prefix.len()).eq(prefix.iter().copied())
    }

    fn file_name(self) -> Self {
        let slashes = (self.bytes().zip(1..)).filter(|&(byte, _)| byte == b'/');
        Self(self.0 + slashes.last().map_or(0, |(_, after)| after))
    }
}

unsafe fn read<T: Copy>(address: usize) -> T {
    // SAFETY: the caller passes the address of a `T`.
    unsafe { std::ptr::with_exposed_provenance::<T>(address).read_volatile() }
}

/// The start of glibc's `struct r_debug`.
#[repr(C)]
pub(super) struct Loader {
    _version: c_int,
    first: Option<&'static LinkMap>,
    _breakpoint_and_state: [usize; 2],
    base: usize,
}

impl Loader {
    pub(super) fn find() -> Option<&'static Self> {
        unsafe extern "C" {
            static _r_debug: [usize; 2];
        }
        // SAFETY: the symbol is that structure, and `DT_DEBUG` is its address or zero. The kernel, or
        // the loader in its place, describes the program's headers.
        unsafe {
            let loader = &*(&raw const _r_debug).cast::<Self>();
            if loader.first.is_some() {
                return Some(loader);
            }
            // The program has a copy of the symbol, which is not filled in yet.
            let headers = libc::getauxval(libc::AT_PHDR) as usize;
            let segments = segments_at(headers, libc::getauxval(libc::AT_PHNUM) as usize);
            let start = |kind| Some(segments.iter().find(|it| it.p_type == kind)?.p_vaddr as usize);
            let dynamic = headers - start(libc::PT_PHDR)? + start(libc::PT_DYNAMIC)?;
            let (_, address) = entries(dynamic).find(|&(tag, _)| tag == DT_DEBUG)?;
            std::ptr::with_exposed_provenance::<Self>(address).as_ref()
        }
    }

    /// The program, and then its libraries in the order in which they are searched.
    pub(super) fn modules(&self) -> impl Iterator<Item = &'static LinkMap> {
        iter::successors(self.first, |map| map.next)
    }

    /// The addresses of the loader's own code and data.
    pub(super) fn extent(&self) -> Range<usize> {
        // SAFETY: the loader is linked at address zero.
        let ends = unsafe { loaded_segments(self.base) }.map(|it| it.p_vaddr + it.p_memsz);
        self.base..self.base + ends.max().unwrap_or(0) as usize
    }
}

unsafe fn segments_at(address: usize, count: usize) -> &'static [Elf64_Phdr] {
    // SAFETY: the caller passes a table of program headers.
    unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(address), count) }
}

/// `base` must be the address of a loaded ELF header.
unsafe fn loaded_segments(base: usize) -> impl Iterator<Item = &'static Elf64_Phdr> {
    // SAFETY: the caller's promise. The program headers are in the same segment.
    let segments = unsafe {
        let header = &*std::ptr::with_exposed_provenance::<Elf64_Ehdr>(base);
        segments_at(base + header.e_phoff as usize, header.e_phnum.into())
    };
    segments.iter().filter(|it| it.p_type == libc::PT_LOAD)
}

/// The tags and values of the dynamic section at `address`.
unsafe fn entries(address: usize) -> impl Iterator<Item = (usize, usize)> {
    // SAFETY: the caller's promise, and no entry is read after the terminator.
    let entry =
        move |index| unsafe { (read(address + 16 * index), read(address + 16 * index + 8)) };
    (0_usize..).map(entry).take_while(|&(tag, _)| tag != 0)
}

/// The public part of glibc's `struct link_map`.
#[repr(C)]
pub(super) struct LinkMap {
    bias: usize,
    path: usize,
    dynamic: usize,
    next: Option<&'static LinkMap>,
}

impl LinkMap {
    pub(super) fn is_this_library(&self) -> bool {
        unsafe extern "C" {
            static _DYNAMIC: [usize; 0];
        }
        self.dynamic == (&raw const _DYNAMIC).addr()
    }

    pub(super) fn later(&self) -> impl Iterator<Item = &'static Self> {
        iter::successors(self.next, |map| map.next)
    }

    pub(super) fn file_name(&self) -> Text {
        Text(self.path).file_name()
    }

    pub(super) fn symbols(&self) -> Symbols {
        let mut tables = Symbols {
            bias: self.bias,
            symbols: 0,
            strings: 0,
            gnu_hash: 0,
            sysv_hash: 0,
            versions: 0,
            version_definitions: 0,
        };
        if self.dynamic == 0 {
            return tables;
        }
        // SAFETY: the loader has found the section there.
        for (tag, value) in unsafe { entries(self.dynamic) } {
            let table = match tag {
                DT_SYMTAB => &mut tables.symbols,
                DT_STRTAB => &mut tables.strings,
                DT_GNU_HASH => &mut tables.gnu_hash,
                DT_HASH => &mut tables.sysv_hash,
                DT_VERSYM => &mut tables.versions,
                DT_VERDEF => &mut tables.version_definitions,
                _ => continue,
            };
            // The loader adds the bias to some of them, if the section is writable. A module that is
            // loaded below the address that it was linked at has a negative bias.
            let moved = value.wrapping_add(self.bias);
            let is_nearer = moved.abs_diff(self.dynamic) < value.abs_diff(self.dynamic);
            *table = if is_nearer { moved } else { value };
        }
        tables
    }
}

/// The addresses of one module's tables. An absent one has zero.
pub(super) struct Symbols {
    bias: usize,
    symbols: usize,
    strings: usize,
    gnu_hash: usize,
    sysv_hash: usize,
    versions: usize,
    version_definitions: usize,
}

/// A function that a module defines.
#[derive(Clone, Copy)]
pub(super) struct Definition<'a> {
    module: &'a Symbols,
    index: usize,
}

impl Symbols {
    pub(super) fn defines(&self, name: &Name) -> bool {
        self.find(name, None).is_some()
    }

    pub(super) fn imports(&self, name: &Name) -> bool {
        let is_it = |index| {
            // SAFETY: the index came from the module's hash table.
            let symbol = unsafe { &*self.entry(index) };
            symbol.st_shndx == SHN_UNDEF && self.is_named(symbol, name)
        };
        // GNU's table leaves out the first symbols, which are most of the undefined ones.
        let unhashed = match self.gnu_hash {
            0 => 0,
            // SAFETY: their number is the table's second word.
            table => unsafe { read::<u32>(table + 4) },
        };
        let mut found = (1..unhashed as usize).any(is_it);
        self.walk_chain(name, |index| found |= is_it(index));
        found
    }

    fn entry(&self, index: usize) -> *mut Elf64_Sym {
        std::ptr::with_exposed_provenance_mut(self.symbols + index * size_of::<Elf64_Sym>())
    }

    fn is_named(&self, symbol: &Elf64_Sym, name: &Name) -> bool {
        Text(self.strings + symbol.st_name as usize).is(name.text.as_bytes())
    }

    /// The definition that a call of that version would get. `None` asks for the default one.
    pub(super) fn find(&self, name: &Name, version: Option<&CStr>) -> Option<Definition<'_>> {
        let mut best = None;
        self.for_each(name, version, |definition| {
            if best.is_none() || definition.version_index() & VERSION_HIDDEN == 0 {
                best = Some(definition);
            }
        });
        best
    }

    /// Visits the definitions that answer to a version. `None` asks for all of them.
    pub(super) fn for_each<'a>(
        &'a self,
        name: &Name,
        version: Option<&CStr>,
        mut visit: impl FnMut(Definition<'a>),
    ) {
        self.walk_chain(name, |index| {
            let definition = Definition {
                module: self,
                index,
            };
            if definition.is_function(name) && version.is_none_or(|it| definition.answers_to(it)) {
                visit(definition);
            }
        });
    }

    /// Visits the index of each symbol that may have that name.
    fn walk_chain(&self, name: &Name, mut visit: impl FnMut(usize)) {
        // SAFETY: each index below lies within its hash table, as the loader too assumes.
        let word = |table: usize, index: usize| unsafe { read::<u32>(table + 4 * index) } as usize;
        if self.gnu_hash != 0 {
            let word = |index| word(self.gnu_hash, index);
            let (hash, buckets, unhashed) = (name.gnu_hash as usize, word(0), word(1));
            let first_bucket = 4 + 2 * word(2);
            let mut index = hash
                .checked_rem(buckets)
                .map_or(0, |it| word(first_bucket + it));
            while index != 0 {
                // The low bit marks the end of a chain.
                let entry = word(first_bucket + buckets + index - unhashed);
                if entry | 1 == hash | 1 {
                    visit(index);
                }
                index = if entry & 1 == 0 { index + 1 } else { 0 };
            }
        } else if self.sysv_hash != 0 {
            let word = |index| word(self.sysv_hash, index);
            let (hash, buckets) = (name.sysv_hash as usize, word(0));
            let mut index = hash.checked_rem(buckets).map_or(0, |it| word(2 + it));
            while index != 0 {
                visit(index);
                index = word(2 + buckets + index);
            }
        }
    }

    /// The addresses and flags of the segment that holds the symbols.
    ///
    /// # Safety
    /// The module must be linked at address zero.
    pub(super) unsafe fn segment(&self) -> Option<(Range<usize>, u32)> {
        // SAFETY: the caller's promise.
        unsafe { loaded_segments(self.bias) }.find_map(|segment| {
            let start = self.bias + segment.p_vaddr as usize;
            let range = start..start + segment.p_memsz as usize;
            range
                .contains(&self.symbols)
                .then_some((range, segment.p_flags))
        })
    }
}

impl Definition<'_> {
    fn entry(self) -> *mut Elf64_Sym {
        self.module.entry(self.index)
    }

    fn is_function(self, name: &Name) -> bool {
        // SAFETY: the index came from the module's hash table.
        let symbol = unsafe { &*self.entry() };
        symbol.st_shndx != SHN_UNDEF
            && symbol.st_info & 0xf == STT_FUNC
            && self.module.is_named(symbol, name)
    }

    fn version_index(self) -> u16 {
        match self.module.versions {
            0 => VER_NDX_GLOBAL,
            // SAFETY: the table has an entry for each symbol.
            versions => unsafe { read(versions + 2 * self.index) },
        }
    }

    /// A symbol with no version answers to all.
    fn answers_to(self, version: &CStr) -> bool {
        /// `Elf64_Verdef`. The offsets count from its own address.
        #[repr(C)]
        struct Version {
            _revision_and_flags: [u16; 2],
            index: u16,
            _count: u16,
            _hash: u32,
            names: u32,
            next: u32,
        }

        let index = self.version_index() & !VERSION_HIDDEN;
        let mut address = self.module.version_definitions;
        while index > VER_NDX_GLOBAL && address != 0 {
            // SAFETY: the module's list of versions leads here, and each has at least one name.
            let (entry, name) = unsafe {
                let entry = &*std::ptr::with_exposed_provenance::<Version>(address);
                (entry, read::<u32>(address + entry.names as usize))
            };
            if entry.index == index {
                return Text(self.module.strings + name as usize).is(version.to_bytes());
            }
            address = match entry.next {
                0 => 0,
                offset => address + offset as usize,
            };
        }
        true
    }

    pub(super) fn address(self) -> usize {
        // SAFETY: the index came from the module's hash table.
        let value = unsafe { (*self.entry()).st_value };
        self.module.bias.wrapping_add(value as usize)
    }

    /// Makes every later look-up of this symbol give `address`.
    ///
    /// # Safety
    /// The table must be writable, and `address` a function that does this one's job.
    pub(super) unsafe fn point_at(self, address: usize) {
        // SAFETY: the caller's promise.
        unsafe { (*self.entry()).st_value = address.wrapping_sub(self.module.bias) as u64 };
    }
}
