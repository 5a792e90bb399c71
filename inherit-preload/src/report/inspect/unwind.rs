//! Unwinding the stack of a thread that stands still, by the tables that exceptions use.
//!
//! Only `rip`, `rsp` and `rbp` are followed. A stack ends at a frame that needs more, or has no table.

use std::{iter, ptr, slice};

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EhFrameOffset, EndianSlice, FrameDescriptionEntry,
    NativeEndian, Operation, Register, RegisterRule, UnwindContext, UnwindContextStorage,
    UnwindExpression, UnwindSection, UnwindTableRow, X86_64,
};
use inherit_core::raw::Frame;

use super::{Module, memory};

/// Ends the walk of a damaged stack that loops.
const MOST_STEPS: usize = 128;

type Bytes = EndianSlice<'static, NativeEndian>;

/// Fixed arrays in place of gimli's allocations.
struct Storage;

impl UnwindContextStorage<usize> for Storage {
    type Rules = [(Register, RegisterRule<usize>); 32];
    type Stack = [UnwindTableRow<usize, Self>; 4];
}

/// The return addresses above `frame`, innermost first, without those in this library.
pub(in crate::report) fn callers(frame: Frame) -> impl Iterator<Item = usize> {
    let ours = Module::at(caller_of as *const () as usize);
    let frames = iter::successors(Some(as_if_called(frame)), |&frame| caller_of(frame));
    let addresses = frames.take(MOST_STEPS).map(|frame| frame.ip);
    addresses.filter(move |&address| Module::at(address).is_none_or(|module| Some(module) != ours))
}

/// Makes an exact instruction pointer look like a return address, which is one past its call.
fn as_if_called(frame: Frame) -> Frame {
    Frame {
        ip: frame.ip.wrapping_add(1),
        ..frame
    }
}

fn caller_of(frame: Frame) -> Option<Frame> {
    let address = frame.ip.checked_sub(1)?;
    let Rules {
        section,
        bases,
        entry,
    } = Rules::at(address)?;
    let mut context = UnwindContext::<usize, Storage>::new_in();
    let row = entry
        .unwind_info_for_address(&section, &bases, &mut context, address as u64)
        .ok()?;
    let evaluate = |expression: UnwindExpression<usize>| {
        let mut code = expression.get(&section).ok()?.0;
        let mut value = None;
        // Compilers and glibc use no other operations for signal frames and realigned stacks.
        while !code.is_empty() {
            value = Some(
                match Operation::parse(&mut code, entry.cie().encoding()).ok()? {
                    Operation::RegisterOffset {
                        register, offset, ..
                    } => relative(frame, register, offset)?,
                    Operation::Deref { size: 8, .. } => memory::read(value?)?,
                    _ => return None,
                },
            );
        }
        value
    };
    let sp = match *row.cfa() {
        CfaRule::RegisterAndOffset { register, offset } => relative(frame, register, offset)?,
        CfaRule::Expression(expression) => evaluate(expression)?,
    };
    let saved = |register| match row.register(register) {
        RegisterRule::Offset(offset) => memory::read(sp.wrapping_add_signed(offset as isize)),
        RegisterRule::Expression(expression) => memory::read(evaluate(expression)?),
        _ => None,
    };
    let caller = Frame {
        ip: saved(X86_64::RA).filter(|&ip| ip != 0)?,
        sp,
        bp: saved(X86_64::RBP).unwrap_or(frame.bp),
    };
    Some(if entry.is_signal_trampoline() {
        as_if_called(caller)
    } else {
        caller
    })
}

fn relative(frame: Frame, register: Register, offset: i64) -> Option<usize> {
    let base = match register {
        X86_64::RSP => frame.sp,
        X86_64::RBP => frame.bp,
        _ => return None,
    };
    Some(base.wrapping_add_signed(offset as isize))
}

/// How to unwind one function.
struct Rules {
    section: EhFrame<Bytes>,
    bases: BaseAddresses,
    entry: FrameDescriptionEntry<Bytes>,
}

impl Rules {
    fn at(address: usize) -> Option<Self> {
        let module = Module::at(address)?;
        let (index_start, size) = module.segments(libc::PT_GNU_EH_FRAME).next()?;
        let bases = BaseAddresses::default().set_eh_frame_hdr(index_start as u64);
        let index = EhFrameHdr::new(memory::table(index_start, size)?, NativeEndian);
        let index = index.parse(&bases, size_of::<usize>() as u8).ok()?;
        let start = index.eh_frame_ptr().direct().ok()? as usize;
        let found = index
            .table()?
            .lookup(address as u64, &bases)
            .ok()?
            .direct()
            .ok()? as usize;

        let size = module.end_of_segment(start)? - start;
        // SAFETY: the loader mapped this segment. It can be huge, so only the two entries that gimli
        // reads are checked, below.
        let bytes = unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(start), size) };
        let readable = |offset: EhFrameOffset| {
            let entry = start.checked_add(offset.0)?;
            let length = u32::from_ne_bytes(memory::read(entry)?);
            memory::table::<u8>(entry + size_of::<u32>(), length as usize).map(|_| offset)
        };
        let (section, bases) = (
            EhFrame::new(bytes, NativeEndian),
            bases.set_eh_frame(start as u64),
        );
        let offset = readable(EhFrameOffset(found.checked_sub(start)?))?;
        let entry = section.fde_from_offset(&bases, offset, |section, bases, common| {
            let common = readable(common).ok_or(gimli::Error::NoUnwindInfoForAddress)?;
            section.cie_from_offset(bases, common)
        });
        let entry = entry.ok().filter(|entry| entry.contains(address as u64))?;
        Some(Self {
            section,
            bases,
            entry,
        })
    }
}
