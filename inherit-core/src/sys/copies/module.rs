//! The loader's list of modules, and the notes in them.

use core::ffi::{c_char, c_int, c_void};
use core::{iter, ptr, slice};

use super::Table;

/// The program or a shared library. It stays mapped while it is borrowed.
pub(super) struct Module<'a>(&'a libc::dl_phdr_info);

/// Shows `visit` the program, and then the libraries in the order of loading.
pub(super) fn for_each(mut visit: &mut dyn FnMut(&Module)) {
    unsafe extern "C" fn step(info: *mut libc::dl_phdr_info, _: usize, data: *mut c_void) -> c_int {
        // SAFETY: the loader describes a module, and hands back the pointer given below.
        unsafe { (*data.cast::<&mut dyn FnMut(&Module)>())(&Module(&*info)) };
        0
    }
    // SAFETY: `step` takes its last argument for what it is.
    unsafe { libc::dl_iterate_phdr(Some(step), (&raw mut visit).cast()) };
}

impl Module<'_> {
    /// The name under which the loader knows it.
    pub(super) fn name(&self) -> *const c_char {
        self.0.dlpi_name
    }

    /// The address and the header of each segment of one type.
    fn segments(&self, kind: u32) -> impl Iterator<Item = (usize, &libc::Elf64_Phdr)> {
        let headers = match self.0.dlpi_phnum {
            0 => &[],
            // SAFETY: the loader gives that many headers.
            count => unsafe { slice::from_raw_parts(self.0.dlpi_phdr, count.into()) },
        };
        let start = |header: &libc::Elf64_Phdr| self.0.dlpi_addr.wrapping_add(header.p_vaddr);
        (headers.iter())
            .filter(move |header| header.p_type == kind)
            .map(move |header| (start(header) as usize, header))
    }

    fn maps(&self, address: usize, bytes: usize) -> bool {
        self.segments(libc::PT_LOAD).any(|(start, header)| {
            let end = (address.checked_sub(start)).and_then(|offset| offset.checked_add(bytes));
            header.p_flags & libc::PF_R != 0 && end.is_some_and(|end| end as u64 <= header.p_memsz)
        })
    }

    /// The bytes and the alignment of each segment of one type that is in memory.
    fn contents(&self, kind: u32) -> impl Iterator<Item = (&[u8], usize)> {
        self.segments(kind).filter_map(|(start, header)| {
            let (first, size) = (ptr::with_exposed_provenance(start), header.p_memsz as usize);
            // SAFETY: a readable segment holds the bytes.
            let bytes = || unsafe { slice::from_raw_parts(first, size) };
            (self.maps(start, size)).then(|| (bytes(), header.p_align as usize))
        })
    }

    /// Whether it holds this copy of the runtime.
    pub(super) fn is_ours(&self) -> bool {
        self.maps((&raw const super::PERMANENCE).addr(), 1)
    }

    /// Whether it was linked with `-z nodelete`.
    pub(super) fn is_never_unloaded(&self) -> bool {
        const DT_FLAGS_1: u64 = 0x6fff_fffb;
        const DF_1_NODELETE: u64 = 8;
        self.contents(libc::PT_DYNAMIC).any(|(entries, _)| {
            let (words, _) = entries.as_chunks();
            let (entries, _) = words.as_chunks();
            (entries.iter().map(|entry| entry.map(u64::from_ne_bytes)))
                .any(|[tag, value]| tag == DT_FLAGS_1 && value & DF_1_NODELETE != 0)
        })
    }

    /// Where its notes say that it has a `T`.
    pub(super) fn tables<T: Table>(&self) -> impl Iterator<Item = *const T> {
        (self.contents(libc::PT_NOTE))
            .flat_map(|(bytes, alignment)| notes(bytes, alignment))
            .filter(|note| note.owner == b"inherit\0" && note.kind == T::NOTE_TYPE)
            .filter_map(|note| {
                let (offset, rest) = note.description.split_first_chunk()?;
                let version = u32::from_ne_bytes(*rest.first_chunk()?);
                let address = (offset.as_ptr().addr()).wrapping_add(usize::from_ne_bytes(*offset));
                (version >= T::VERSION && self.maps(address, size_of::<T>()))
                    .then(|| ptr::with_exposed_provenance(address))
            })
    }
}

struct Note<'a> {
    owner: &'a [u8],
    kind: u32,
    description: &'a [u8],
}

/// The notes of one segment, up to the first that is cut short.
fn notes(mut rest: &[u8], alignment: usize) -> impl Iterator<Item = Note<'_>> {
    const HEADER_BYTES: usize = 12;
    let alignment = if alignment == 8 { 8 } else { 4 };
    iter::from_fn(move || {
        let header: &[_; 3] = rest.as_chunks().0.first_chunk()?;
        let [owner_bytes, description_bytes, kind] = header.map(u32::from_ne_bytes);
        let owner_end = HEADER_BYTES + owner_bytes as usize;
        let start = owner_end.next_multiple_of(alignment);
        let end = start + description_bytes as usize;
        let note = Note {
            owner: rest.get(HEADER_BYTES..owner_end)?,
            kind,
            description: rest.get(start..end)?,
        };
        rest = (rest.get(end.next_multiple_of(alignment)..)).unwrap_or_default();
        Some(note)
    })
}
