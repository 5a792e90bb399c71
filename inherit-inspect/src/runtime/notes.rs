//! Finding the runtime's notes in a loaded image, which needs neither its file nor a symbol.

use object::elf::{FileHeader64, PT_LOAD, PT_NOTE, ProgramHeader64};
use object::read::elf::{FileHeader, NoteIterator, ProgramHeader};
use object::{NativeEndian, pod};

use super::memory::{Bytes, bytes_at};
use super::{Read, format};

type Header = FileHeader64<NativeEndian>;
type Segment = ProgramHeader64<NativeEndian>;

const OWNER: &[u8] = b"inherit";
/// The note for the preload library's reports, which no other copy has.
const PRELOAD_NOTE_TYPE: u32 = 3;
/// Linkers make two or three segments of notes, of some hundred bytes.
const MOST_SEGMENTS: usize = 8;
const MOST_BYTES: usize = 1 << 16;

/// A note that points at a [`format::Layout`].
pub struct Offer {
    pub address: u64,
    pub version: u32,
    pub is_preload: bool,
}

/// The offers of the image whose ELF header is at `image`.
pub fn offers(image: u64, memory: Read) -> Vec<Offer> {
    let (mut offers, mut is_preload) = (Vec::new(), false);
    for (start, alignment, bytes) in note_segments(image, memory).unwrap_or_default() {
        let notes = NoteIterator::<Header>::new(NativeEndian, alignment, &bytes);
        let notes = notes.into_iter().flatten().map_while(Result::ok);
        for note in notes.filter(|note| note.name() == OWNER) {
            let (kind, description) = (note.n_type(NativeEndian), Bytes(note.desc()));
            is_preload |= kind == PRELOAD_NOTE_TYPE;
            if let (format::NOTE_TYPE, Some(distance), Some(version)) =
                (kind, description.u64(0), description.u32(8))
            {
                let offset = description.0.as_ptr().addr() - bytes.as_ptr().addr();
                offers.push((
                    start.wrapping_add(offset as u64).wrapping_add(distance),
                    version,
                ));
            }
        }
    }
    let offer = |(address, version)| Offer {
        address,
        version,
        is_preload,
    };
    offers.into_iter().map(offer).collect()
}

/// The address, the alignment and the bytes of each.
fn note_segments(image: u64, memory: Read) -> Option<Vec<(u64, u64, Vec<u8>)>> {
    let read = |address, count| bytes_at(memory, address, count, MOST_BYTES);
    let header = read(image, size_of::<Header>() as u64)?;
    let header = Header::parse(&*header).ok()?;
    let count = u64::from(header.e_phnum(NativeEndian));
    let segments = read(
        image.wrapping_add(header.e_phoff(NativeEndian)),
        count * size_of::<Segment>() as u64,
    )?;
    let segments: &[Segment] = pod::slice_from_all_bytes(&segments).ok()?;
    let of_type = |kind| {
        segments
            .iter()
            .filter(move |it| it.p_type(NativeEndian) == kind)
    };
    let first = of_type(PT_LOAD).next()?;
    let bias = (image.wrapping_add(first.p_offset(NativeEndian)))
        .wrapping_sub(first.p_vaddr(NativeEndian));
    let contents = |segment: &Segment| {
        let start = bias.wrapping_add(segment.p_vaddr(NativeEndian));
        let bytes = read(start, segment.p_memsz(NativeEndian))?;
        Some((start, segment.p_align(NativeEndian), bytes))
    };
    Some(
        of_type(PT_NOTE)
            .take(MOST_SEGMENTS)
            .filter_map(contents)
            .collect(),
    )
}
