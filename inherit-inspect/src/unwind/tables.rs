//! The unwind tables of one binary.

use std::ops::Range;
use std::path::Path;

use gimli::{BaseAddresses, CfaRule, CieOrFde, EhFrame, EhFrameHdr, EhFrameOffset, Encoding};
use gimli::{EndianSlice, FrameDescriptionEntry, LittleEndian, Register, RegisterRule};
use gimli::{UnwindContext, UnwindExpression, UnwindSection};
use memmap2::Mmap;
use object::read::elf::{ElfFile64, ProgramHeader};
use object::{Object, ObjectSection, elf};

use crate::process::core_file::open_regular;

type Bytes<'a> = EndianSlice<'a, LittleEndian>;

pub(super) struct Tables {
    bytes: Mmap,
    /// The addresses that its segments cover, before it is loaded.
    pub extent: Range<u64>,
    /// Where `.eh_frame` is in the file.
    frames: Range<usize>,
    bases: BaseAddresses,
    index: Index,
}

enum Index {
    /// Where `.eh_frame_hdr` is in the file.
    Header(Range<usize>),
    /// A static binary may have none. These are the functions' starts, in order, with their entries.
    Own(Vec<(u64, usize)>),
}

/// How to get from one instruction of a function to its caller.
pub(super) struct Rule {
    /// The start of the function, before the binary is loaded.
    pub function: u64,
    pub is_signal_return: bool,
    pub cfa: CfaRule<usize>,
    pub registers: Vec<(Register, RegisterRule<usize>)>,
    pub encoding: Encoding,
}

impl Tables {
    pub fn open(path: &Path) -> Option<Self> {
        // SAFETY: the bytes are only read. As in any debugger, we rely on nobody rewriting the binary.
        let bytes = unsafe { Mmap::map(&open_regular(path).ok()?) }.ok()?;
        let file = ElfFile64::<object::LittleEndian>::parse(&*bytes).ok()?;
        let of_type = |kind| {
            let endian = file.endian();
            let all = file
                .elf_program_headers()
                .iter()
                .filter(move |it| it.p_type(endian) == kind);
            all.map(move |it| {
                (
                    it.p_vaddr(endian),
                    it.p_memsz(endian),
                    it.file_range(endian),
                )
            })
        };
        let start = of_type(elf::PT_LOAD).map(|it| it.0).min()?;
        let end = of_type(elf::PT_LOAD)
            .map(|it| it.0.saturating_add(it.1))
            .max()?;
        // From an address to the end of its segment.
        let in_file = |address: u64| {
            of_type(elf::PT_LOAD).find_map(|(start, _, (offset, size))| {
                let within = address.checked_sub(start).filter(|&within| within < size)?;
                let range =
                    offset.checked_add(within)? as usize..offset.checked_add(size)? as usize;
                bytes.get(range.clone()).map(|_| range)
            })
        };

        let header = of_type(elf::PT_GNU_EH_FRAME)
            .next()
            .and_then(|it| Some((it.0, in_file(it.0)?)));
        let bases = BaseAddresses::default().set_eh_frame_hdr(header.as_ref().map_or(0, |it| it.0));
        let header = header.and_then(|(_, range)| {
            let parsed = EhFrameHdr::new(&bytes[range.clone()], LittleEndian)
                .parse(&bases, 8)
                .ok()?;
            parsed.table()?;
            Some((parsed.eh_frame_ptr().direct().ok()?, range))
        });
        let section = || Some(file.section_by_name(".eh_frame")?.address());
        let address = header
            .as_ref()
            .map(|it| it.0)
            .or_else(section)
            .unwrap_or(u64::MAX);
        let (frames, bases) = (
            in_file(address).unwrap_or_default(),
            bases.set_eh_frame(address),
        );
        let index = match header {
            Some((_, range)) => Index::Header(range),
            None => Index::Own(own_index(
                &EhFrame::new(&bytes[frames.clone()], LittleEndian),
                &bases,
            )),
        };
        Some(Self {
            bytes,
            extent: start..end,
            frames,
            bases,
            index,
        })
    }

    fn section(&self) -> EhFrame<Bytes<'_>> {
        EhFrame::new(&self.bytes[self.frames.clone()], LittleEndian)
    }

    fn entry(&self, address: u64) -> Option<FrameDescriptionEntry<Bytes<'_>>> {
        let (section, bases) = (self.section(), &self.bases);
        let entry = match &self.index {
            Index::Header(range) => {
                let header = EhFrameHdr::new(&self.bytes[range.clone()], LittleEndian)
                    .parse(bases, 8)
                    .ok()?;
                header
                    .table()?
                    .fde_for_address(&section, bases, address, EhFrame::cie_from_offset)
            }
            Index::Own(starts) => {
                let &(_, offset) = starts[..starts.partition_point(|it| it.0 <= address)].last()?;
                section.fde_from_offset(bases, EhFrameOffset(offset), EhFrame::cie_from_offset)
            }
        };
        entry.ok().filter(|entry| entry.contains(address))
    }

    pub fn rule(&self, address: u64) -> Option<Rule> {
        let (entry, mut context) = (self.entry(address)?, UnwindContext::new());
        let row = entry
            .unwind_info_for_address(&self.section(), &self.bases, &mut context, address)
            .ok()?;
        Some(Rule {
            function: entry.initial_address(),
            is_signal_return: entry.is_signal_trampoline(),
            cfa: row.cfa().clone(),
            registers: row.registers().cloned().collect(),
            encoding: entry.cie().encoding(),
        })
    }

    pub fn expression(
        &self,
        expression: &UnwindExpression<usize>,
    ) -> Option<gimli::Expression<Bytes<'_>>> {
        expression.get(&self.section()).ok()
    }
}

fn own_index(section: &EhFrame<Bytes<'_>>, bases: &BaseAddresses) -> Vec<(u64, usize)> {
    let (mut entries, mut starts) = (section.entries(bases), Vec::new());
    while let Ok(Some(entry)) = entries.next() {
        if let CieOrFde::Fde(partial) = entry
            && let Ok(entry) = partial.parse(EhFrame::cie_from_offset)
        {
            starts.push((entry.initial_address(), entry.offset()));
        }
    }
    starts.sort_unstable();
    starts
}
