//! What a few x86-64 instructions tell: whom a call went to, a frame's size, and the data that code names.

use std::ops::Range;

use crate::process::Memory;

const ENDBR: [u8; 4] = [0xf3, 0x0f, 0x1e, 0xfa];
/// The most of a function that is searched.
const MOST_CODE: u64 = 16 << 10;
/// The largest frame that is searched.
const MOST_FRAME: u64 = 32 << 10;

/// The address that the four bytes before `end` give, relative to `end`.
fn relative(memory: &Memory, end: u64) -> Option<u64> {
    end.checked_add_signed((memory.u32(end, -4)? as i32).into())
}

/// The function that the call before `return_address` went to, unless that was through a register.
/// After a tail call, it is no longer on the stack.
pub(super) fn callee(memory: &Memory, return_address: u64) -> Option<u64> {
    let target = relative(memory, return_address)?;
    match memory.bytes(return_address.checked_sub(6)?)? {
        [0xff, 0x15] => memory.u64(target, 0),
        [_, 0xe8] => {
            let stub: [u8; 8] = memory.bytes(target)?;
            let jump = stub.strip_prefix(&ENDBR).unwrap_or(&stub);
            let jump = jump.strip_prefix(&[0xf2]).unwrap_or(jump);
            if !jump.starts_with(&[0xff, 0x25]) {
                return Some(target);
            }
            memory.u64(
                relative(memory, target + (stub.len() - jump.len()) as u64 + 6)?,
                0,
            )
        }
        _ => None,
    }
}

fn follows_indirect_call(memory: &Memory, address: u64) -> bool {
    let Some(before) = address
        .checked_sub(7)
        .and_then(|start| memory.bytes::<7>(start))
    else {
        return false;
    };
    [2, 3, 4, 6, 7]
        .iter()
        .any(|length| before[7 - length] == 0xff && before[8 - length] & 0x38 == 0x10)
}

/// How far the usual prologue puts the stack pointer below the frame pointer.
fn frame_size(memory: &Memory, function: u64) -> Option<u64> {
    let start: [u8; 32] = memory.bytes(function)?;
    let mut rest = start
        .strip_prefix(&ENDBR)
        .unwrap_or(&start)
        .strip_prefix(&[0x55, 0x48, 0x89, 0xe5])?;
    let mut size = 0;
    loop {
        rest = match *rest {
            [0x50..=0x57, ..] => &rest[1..],
            [0x41, 0x50..=0x57, ..] => &rest[2..],
            [0x48, 0x83, 0xec, bytes, ..] | [0x48, 0x83, 0xc4, bytes @ 0x80, ..] => {
                return Some(size + u64::from(bytes));
            }
            [0x48, 0x81, 0xec, a, b, c, d, ..] => {
                return Some(size + u64::from(u32::from_le_bytes([a, b, c, d])));
            }
            _ => return Some(size),
        };
        size += 8;
    }
}

/// The frame pointer of `function`, whose stack pointer is `stack`. `/proc` does not show that register,
/// so unless an inner frame has saved it, it is found by the return address above it.
pub(super) fn frame_pointer(
    memory: &Memory,
    function: u64,
    stack: u64,
    is_code: impl Fn(u64) -> bool,
) -> Option<u64> {
    let caller = |frame: u64| memory.u64(frame, 8).filter(|&address| is_code(address));
    let is_indirect =
        |frame: &u64| caller(*frame).is_some_and(|it| follows_indirect_call(memory, it));
    let called = |frame: &u64| callee(memory, caller(*frame)?);
    let mut frames = (stack..stack.saturating_add(MOST_FRAME)).step_by(8);
    (frame_size(memory, function).and_then(|size| stack.checked_add(size)))
        .filter(|frame| called(frame).is_some() || is_indirect(frame))
        .or_else(|| frames.clone().find(|frame| called(frame) == Some(function)))
        .or_else(|| frames.find(is_indirect))
}

/// The functions that may be called by the few instructions from `start` on, nearest first.
pub(crate) fn next_callees(memory: &Memory, start: u64) -> impl Iterator<Item = u64> {
    (start + 5..start + 24).filter_map(|end| callee(memory, end))
}

/// The addresses that `code` seems to name, also through the global offset table, each with the end of
/// its instruction.
pub(crate) fn named_addresses(memory: &Memory, code: Range<u64>) -> Vec<(u64, u64)> {
    let start = code.start.max(code.end.saturating_sub(MOST_CODE));
    let mut bytes = vec![0; code.end.saturating_sub(start) as usize];
    let mut found = Vec::new();
    if !memory.read(start, &mut bytes) {
        return found;
    }
    for (end, window) in (start + 6..).zip(bytes.windows(6)) {
        let number = i32::from_le_bytes([window[2], window[3], window[4], window[5]]);
        let target = end.wrapping_add_signed(number.into());
        let named = match (window[0], window[1]) {
            (0x8b, operand) if operand & 0xc7 == 5 => memory.u64(target, 0),
            (_, operand) if operand & 0xc7 == 5 => Some(target),
            // Code that is not position-independent.
            (_, 0xb8..=0xbf) => Some(number as u64),
            _ => None,
        };
        found.extend(named.map(|address| (address, end)));
    }
    found
}
