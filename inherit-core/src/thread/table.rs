//! All thread records, found by index. Lock-free, so that a fork can happen at any point.

use core::ptr;

use super::{Record, Token};
use crate::sys::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering::*};
use crate::sys::{memory, process};

/// Chunk `n` holds the indices from `2^n` up to `2^(n + 1)`, counted from [`FIRST_INDEX`].
static CHUNKS: [AtomicPtr<Record>; Token::INDEX_BITS as usize] =
    [const { AtomicPtr::new(ptr::null_mut()) }; _];
/// Skips the chunks that would be too small to be worth a mapping.
const FIRST_INDEX: u32 = 64;
static NEXT_INDEX: AtomicU32 = AtomicU32::new(FIRST_INDEX);
/// The first free record's index (zero for none), below a count of pushes that defeats ABA.
static FREE: AtomicU64 = AtomicU64::new(0);
/// The index at which the table next looks for dead threads instead of growing. Starts high so that
/// most processes never make the system call.
static SWEEP_AT: AtomicU32 = AtomicU32::new(FIRST_INDEX + 256);

fn get(index: u32) -> Option<&'static Record> {
    let chunk = index.checked_ilog2()?;
    let start = CHUNKS.get(chunk as usize)?.load(Acquire);
    // SAFETY: a chunk holds `2^chunk` zeroed or used records, and is never unmapped.
    (!start.is_null()).then(|| unsafe { &*start.add((index - (1 << chunk)) as usize) })
}

/// The record of the thread that `token` names, unless it was recycled.
pub(crate) fn find(token: Token) -> Option<&'static Record> {
    get(token.index()).filter(|record| record.token() == token)
}

/// An upper bound on the number of records.
pub(crate) fn len() -> u32 {
    NEXT_INDEX.load(Relaxed) - FIRST_INDEX
}

pub(crate) fn all() -> impl Iterator<Item = &'static Record> {
    (FIRST_INDEX..FIRST_INDEX + len()).filter_map(get)
}

/// One of the first [`len`] records, unless it is only just being mapped.
pub(crate) fn nth(index: u32) -> Option<&'static Record> {
    get(FIRST_INDEX + index)
}

/// Under the forest lock: shows `inspect` the record and the id of a thread that no longer exists,
/// unless the record was recycled.
pub(crate) fn inspect_dead<R>(token: Token, inspect: impl FnOnce(&Record, u32) -> R) -> Option<R> {
    let record = find(token)?;
    let ids = record.ids.load(Acquire);
    // Taking the ids away holds off the sweep.
    let is_ours = ids != 0
        && record.token() == token
        && record.ids.compare_exchange(ids, 0, AcqRel, Relaxed).is_ok();
    is_ours.then(|| {
        let result = inspect(record, ids as u32);
        record.ids.store(ids, Release);
        result
    })
}

pub(super) fn take() -> &'static Record {
    pop_free()
        .or_else(|| {
            sweep();
            pop_free()
        })
        .unwrap_or_else(create)
}

fn pop_free() -> Option<&'static Record> {
    // Partner: the push in `recycle`.
    let mut head = FREE.load(Acquire);
    loop {
        let record = get(head as u32)?;
        let rest = head >> 32 << 32 | u64::from(record.next_free.load(Relaxed));
        match FREE.compare_exchange_weak(head, rest, Acquire, Acquire) {
            Ok(_) => return Some(record),
            Err(now) => head = now,
        }
    }
}

fn create() -> &'static Record {
    let index = NEXT_INDEX.fetch_add(1, Relaxed);
    let Some(chunk) = CHUNKS.get(index.ilog2() as usize) else {
        memory::die("inherit: more threads than Linux allows\n");
    };
    loop {
        if let Some(record) = get(index) {
            record.token.store(Token::first(index).0, Relaxed);
            return record;
        }
        let bytes = size_of::<Record>() << index.ilog2();
        let start = memory::map(bytes);
        let installed =
            chunk.compare_exchange(ptr::null_mut(), start.as_ptr().cast(), AcqRel, Acquire);
        if installed.is_err() {
            // SAFETY: no other thread has seen this mapping.
            unsafe { memory::unmap(start, bytes) };
        }
    }
}

/// Frees a record that no thread uses any more. Its old token then names nobody.
pub(super) fn recycle(record: &'static Record) {
    record.stack.free();
    record.holds.free();
    record.hops.free();
    record.loans.free();
    record.loan_uses.free();
    record.returned.free();
    record.recalls.set(0);
    record.alerts.reset();
    record.is_cancelled.store(false, Relaxed);
    record.exit_rounds.store(0, Relaxed);
    let Some(token) = record.token().next() else {
        // Retired for good, so that no token is used twice.
        record.token.store(0, Relaxed);
        return;
    };
    record.token.store(token.0, Relaxed);
    let _ = FREE.fetch_update(Release, Relaxed, |head| {
        record.next_free.store(head as u32, Relaxed);
        Some((head >> 32).wrapping_add(1) << 32 | u64::from(token.index()))
    });
}

/// Recycles the records that exit handlers had to leave: those of threads that still held a lock
/// or could be alerted, or that locked after their last destructor.
fn sweep() {
    let due = SWEEP_AT.load(Relaxed);
    if NEXT_INDEX.load(Relaxed) < due {
        return;
    }
    let this_process = process::process_id();
    let mut freed = 0;
    for record in all().filter(|record| record.is_in_this_process()) {
        let ids = record.ids.load(Acquire);
        if (ids >> 32) as u32 == this_process
            && process::has_exited(this_process, ids as u32)
            && !record.waiting.get()
            && record.loans.is_empty()
            && record.ids.compare_exchange(ids, 0, AcqRel, Relaxed).is_ok()
        {
            recycle(record);
            freed += 1;
        }
    }
    // Growing after a poor sweep keeps the cost for each new thread constant.
    if freed < len() / 4 {
        SWEEP_AT.fetch_max(due.saturating_mul(2), Relaxed);
    }
}
