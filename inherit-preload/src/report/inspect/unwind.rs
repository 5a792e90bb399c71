//! Unwinding the stack of a thread that stands still, by the tables that exceptions use.
//!
//! Only `rip`, `rsp` and `rbp` are followed. A stack ends at a frame that needs more, or has no table.

use std::iter;

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameOffset, EndianSlice, FrameDescriptionEntry,
    NativeEndian, Operation, Register, RegisterRule, UnwindContext, UnwindContextStorage,
    UnwindExpression, UnwindSection, UnwindTableRow, X86_64,
};
use inherit_core::raw::Frame;

use super::{Memory, Module};
use crate::report::List;

/// Ends the walk of a damaged stack that loops.
pub(super) const MOST_STEPS: usize = 128;

/// A length that was read from an unloaded module may be anything.
const LONGEST_ENTRY: usize = 1 << 20;

/// Fixed arrays in place of gimli's allocations.
struct Storage;

impl UnwindContextStorage<usize> for Storage {
    type Rules = [(Register, RegisterRule<usize>); 32];
    type Stack = [UnwindTableRow<usize, Self>; 4];
}

type Bytes<'a> = EndianSlice<'a, NativeEndian>;
type Entry<'a> = FrameDescriptionEntry<Bytes<'a>>;
type Row = UnwindTableRow<usize, Storage>;

/// One frame of a stack.
#[derive(Clone, Copy)]
pub(in crate::report) struct Caller {
    pub(in crate::report) address: usize,
    /// Whether it is the trampoline that a signal handler returns to.
    pub(in crate::report) is_signal_return: bool,
}

/// The return addresses above `frame`, innermost first, without those in this library.
pub(in crate::report) fn callers(memory: &Memory, frame: Frame) -> impl Iterator<Item = Caller> {
    let ours = Module::at(memory, caller_of as *const () as usize);
    let mut next = Some(as_if_called(frame));
    let step = move || {
        let (frame, mut is_signal_return) = (next?, false);
        next = with_row(memory, frame.ip, |section, entry, row| {
            is_signal_return = entry.is_signal_trampoline();
            caller_of(memory, frame, section, entry, row)
        });
        Some(Caller {
            address: frame.ip,
            is_signal_return,
        })
    };
    let callers = iter::from_fn(step).take(MOST_STEPS);
    callers.filter(move |caller| ours.is_none_or(|ours| !ours.contains(caller.address)))
}

/// How an ordinary frame is unwound, in a form that fits one word.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    /// From `rsp` or `rbp` to the caller's stack pointer. Never zero.
    distance: u32,
    /// How far below that `rbp` is saved, or zero.
    saved_bp: u16,
    is_from_bp: bool,
}

impl Rule {
    fn of(row: &Row) -> Option<Self> {
        let &CfaRule::RegisterAndOffset {
            register: base @ (X86_64::RSP | X86_64::RBP),
            offset: offset @ 1..,
        } = row.cfa()
        else {
            return None;
        };
        let below = |register| match row.register(register) {
            RegisterRule::Offset(offset) => u16::try_from(offset.checked_neg()?).ok(),
            _ => None,
        };
        below(X86_64::RA).filter(|&it| usize::from(it) == size_of::<usize>())?;
        Some(Self {
            distance: offset.try_into().ok()?,
            saved_bp: below(X86_64::RBP).unwrap_or(0),
            is_from_bp: base == X86_64::RBP,
        })
    }

    pub(super) fn to_bits(self) -> u64 {
        u64::from(self.distance) | u64::from(self.saved_bp) << 32 | u64::from(self.is_from_bp) << 48
    }

    pub(super) fn from_bits(bits: u64) -> Option<Self> {
        (bits != 0).then_some(Self {
            distance: bits as u32,
            saved_bp: (bits >> 32) as u16,
            is_from_bp: bits >> 48 != 0,
        })
    }

    /// The caller's frame.
    pub(super) fn apply(
        self,
        frame: Frame,
        mut load: impl FnMut(usize) -> Option<usize>,
    ) -> Option<Frame> {
        let base = if self.is_from_bp { frame.bp } else { frame.sp };
        let sp = base.checked_add(self.distance as usize)?;
        let bp = match self.saved_bp {
            0 => frame.bp,
            below => load(sp.checked_sub(below.into())?)?,
        };
        let ip = load(sp.checked_sub(size_of::<usize>())?).filter(|&ip| ip != 0)?;
        Some(Frame { ip, sp, bp })
    }
}

/// The start of the function with this return address, and its rule there if that is an ordinary one.
pub(super) fn rule_before(memory: &Memory, address: usize) -> Option<(usize, Option<Rule>)> {
    with_row(memory, address, |_, entry, row| {
        Some((entry.initial_address() as usize, Rule::of(row)))
    })
}

/// Makes an exact instruction pointer look like a return address, which is one past its call.
pub(super) fn as_if_called(frame: Frame) -> Frame {
    Frame {
        ip: frame.ip.wrapping_add(1),
        ..frame
    }
}

/// Shows `read` the tables for the call before a return address.
fn with_row<T>(
    memory: &Memory,
    return_address: usize,
    read: impl FnOnce(&EhFrame<Bytes>, &Entry, &Row) -> Option<T>,
) -> Option<T> {
    let address = return_address.checked_sub(1)?;
    let rules = Rules::at(memory, address)?;
    let section = EhFrame::new(&rules.bytes, NativeEndian);
    let bases = BaseAddresses::default().set_eh_frame(rules.base as u64);
    let entry = section.fde_from_offset(&bases, rules.entry, EhFrame::cie_from_offset);
    let entry = entry.ok().filter(|entry| entry.contains(address as u64))?;
    let mut context = UnwindContext::<usize, Storage>::new_in();
    let row = entry
        .unwind_info_for_address(&section, &bases, &mut context, address as u64)
        .ok()?;
    read(&section, &entry, row)
}

fn caller_of(
    memory: &Memory,
    frame: Frame,
    section: &EhFrame<Bytes>,
    entry: &Entry,
    row: &Row,
) -> Option<Frame> {
    let evaluate = |expression: UnwindExpression<usize>| {
        let mut code = expression.get(section).ok()?.0;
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
