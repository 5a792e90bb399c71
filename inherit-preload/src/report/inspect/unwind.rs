//! Unwinding the stack of a thread that stands still, by the tables that exceptions use.
//!
//! Only `rip`, `rsp` and `rbp` are followed. A stack ends at a frame that needs more, or has no table.

use std::iter;

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameOffset, NativeEndian, Operation, Register,
    RegisterRule, UnwindContext, UnwindContextStorage, UnwindExpression, UnwindSection,
    UnwindTableRow, X86_64,
};
use inherit_core::raw::Frame;

use super::{Memory, Module};
use crate::report::List;

/// Ends the walk of a damaged stack that loops.
const MOST_STEPS: usize = 128;

/// A length that was read from an unloaded module may be anything.
const LONGEST_ENTRY: usize = 1 << 20;

/// Fixed arrays in place of gimli's allocations.
struct Storage;

impl UnwindContextStorage<usize> for Storage {
    type Rules = [(Register, RegisterRule<usize>); 32];
    type Stack = [UnwindTableRow<usize, Self>; 4];
}

/// The return addresses above `frame`, innermost first, without those in this library.
pub(in crate::report) fn callers(memory: &Memory, frame: Frame) -> impl Iterator<Item = usize> {
    let ours = Module::at(memory, caller_of as *const () as usize);
    let frames = iter::successors(Some(as_if_called(frame)), |&frame| caller_of(memory, frame));
    let addresses = frames.take(MOST_STEPS).map(|frame| frame.ip);
    addresses.filter(move |&address| ours.is_none_or(|ours| !ours.contains(address)))
}

/// Makes an exact instruction pointer look like a return address, which is one past its call.
fn as_if_called(frame: Frame) -> Frame {
    Frame {
        ip: frame.ip.wrapping_add(1),
        ..frame
    }
}

fn caller_of(memory: &Memory, frame: Frame) -> Option<Frame> {
    let address = frame.ip.checked_sub(1)?;
    let rules = Rules::at(memory, address)?;
    let section = EhFrame::new(&rules.bytes, NativeEndian);
    let bases = BaseAddresses::default().set_eh_frame(rules.base as u64);
    let entry = section.fde_from_offset(&bases, rules.entry, EhFrame::cie_from_offset);
    let entry = entry.ok().filter(|entry| entry.contains(address as u64))?;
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
                    Operation::Deref { size: 8, .. } => memory.read(value?)?,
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
        RegisterRule::Offset(offset) => memory.read(sp.wrapping_add_signed(offset as isize)),
        RegisterRule::Expression(expression) => memory.read(evaluate(expression)?),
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

/// How to unwind one function: a copy of its entry in `.eh_frame`, after the common entry that it uses.
struct Rules {
    bytes: List<u8>,
    entry: EhFrameOffset,
    /// Where `bytes` would start if the function's entry were in its place.
    base: usize,
}

impl Rules {
    /// An entry starts with the length of its rest, and then the distance back to its common entry.
    const FIELD: usize = size_of::<u32>();

    fn at(memory: &Memory, address: usize) -> Option<Self> {
        let append = |entry: usize, bytes: &mut List<u8>| {
            let length = (memory.read::<u32>(entry)? as usize).min(LONGEST_ENTRY);
            memory.append(entry, Self::FIELD + length, bytes)
        };
        let entry = find_entry(memory, address)?;
        let link = entry.checked_add(Self::FIELD)?;
        let mut bytes = List::new();
        append(
            link.checked_sub(memory.read::<u32>(link)? as usize)?,
            &mut bytes,
        )?;
        let offset = bytes.len();
        append(entry, &mut bytes)?;
        let link = offset + Self::FIELD;
        *bytes.get_mut(link..)?.first_chunk_mut()? = (link as u32).to_ne_bytes();
        Some(Self {
            bytes,
            entry: EhFrameOffset(offset),
            base: entry.wrapping_sub(offset),
        })
    }
}

/// Searches `.eh_frame_hdr` for the last function that starts at or before `address`. It is too large
/// to copy for gimli.
fn find_entry(memory: &Memory, address: usize) -> Option<usize> {
    /// Version 1, and the encodings that every linker uses: a 32-bit pointer, a 32-bit count, and
    /// pairs of 32-bit distances from the start of the index.
    const FORMAT: u32 = u32::from_ne_bytes([1, 0x1b, 0x03, 0x3b]);

    let module = Module::at(memory, address)?;
    let (start, _) = module.segments(libc::PT_GNU_EH_FRAME).next()?;
    let header @ [FORMAT, _, count] = memory.read::<[u32; 3]>(start)? else {
        return None;
    };
    let (mut candidates, mut found) = (0..count as usize, None);
    while !candidates.is_empty() {
        let middle = candidates.start.midpoint(candidates.end);
        let row = start + size_of_val(&header) + middle * size_of::<[i32; 2]>();
        let row = memory.read::<[i32; 2]>(row)?;
        let [function, entry] = row.map(|distance| start.wrapping_add_signed(distance as isize));
        if function <= address {
            (candidates.start, found) = (middle + 1, Some(entry));
        } else {
            candidates.end = middle;
        }
    }
    found
}
