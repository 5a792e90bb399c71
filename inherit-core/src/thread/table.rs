//! All thread records, found by index. Lock-free, so that a fork can happen at any point.

use core::mem::MaybeUninit;
use core::ptr;

use super::{Record, Token};
use crate::layout::format;
use crate::sys::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering::*};
use crate::sys::{memory, process};

/// Chunk `n` holds the indices from `2^n` up to `2^(n + 1)`, counted from [`FIRST_INDEX`].
static CHUNKS: [AtomicPtr<Record>; Token::INDEX_BITS as usize] =
    [const { AtomicPtr::new(ptr::null_mut()) }; _];
/// Skips the chunks that would be too small to be worth a mapping.
const FIRST_INDEX: u32 = 64;
/// The chunks below this index are part of the library's image, so they need no call that could fail.
/// A record takes 1.5 KiB of address space, and memory only once it is used. Loom maps them all.
const STATIC_END: u32 = if cfg!(loom) { FIRST_INDEX } else { 1024 };
static mut STATIC_CHUNKS: MaybeUninit<[Record; (STATIC_END - FIRST_INDEX) as usize]> =
    MaybeUninit::zeroed();
static NEXT_INDEX: AtomicU32 = AtomicU32::new(FIRST_INDEX);
/// The first free record's index (zero for none), below a count of pushes that defeats ABA.
static FREE: AtomicU64 = AtomicU64::new(0);
/// The index at which the table next looks for dead threads instead of growing. Starts high so that
/// most processes never make the system call.
static SWEEP_AT: AtomicU32 = AtomicU32::new(FIRST_INDEX + 256);

pub(crate) const fn layout() -> format::Table<*const ()> {
    format::Table {
        chunks: (&raw const CHUNKS).cast(),
        first_index: FIRST_INDEX as usize,
        next_index: (&raw const NEXT_INDEX).cast(),
    }
}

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

pub(super) fn take() -> Option<&'static Record> {
    let sweep_and_pop = || {
        sweep();
        pop_free()
    };
    let is_sweep_due = || NEXT_INDEX.load(Relaxed) >= SWEEP_AT.load(Relaxed);
    pop_free()
        .or_else(|| is_sweep_due().then(sweep_and_pop)?)
        .or_else(create)
        .or_else(sweep_and_pop)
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

fn create() -> Option<&'static Record> {
    let advance = |index| provide(index).map(|_| index + 1);
    let index = NEXT_INDEX.fetch_update(Relaxed, Relaxed, advance).ok()?;
    // The next chunk is mapped early, so that there are records to spare when memory runs out.
    if !cfg!(loom) {
        provide(2 * index);
    }
    get(index).inspect(|record| record.token.store(Token::first(index).0, Relaxed))
}

/// [`get`], once the record's chunk exists. Fails if there is no memory.
fn provide(index: u32) -> Option<&'static Record> {
    if let Some(record) = get(index) {
        return Some(record);
    }
    let (chunk, first) = (CHUNKS.get(index.ilog2() as usize)?, 1 << index.ilog2());
    let install = |start| chunk.compare_exchange(ptr::null_mut(), start, AcqRel, Acquire);
    if first < STATIC_END {
        let records = (&raw mut STATIC_CHUNKS).cast::<Record>();
        let _ = install(records.wrapping_add((first - FIRST_INDEX) as usize));
    } else {
        let bytes = size_of::<Record>() * first as usize;
        let start = memory::map(bytes)?;
        if install(start.as_ptr().cast()).is_err() {
            // SAFETY: no other thread has seen this mapping.
            unsafe { memory::unmap(start, bytes) };
        }
    }
    get(index)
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
    let this_process = process::process_id();
    let mut freed = 0;
    for record in all().filter(|record| record.is_in_this_process()) {
        let ids = record.ids.load(Acquire);
        if (ids >> 32) as u32 == this_process
            && process::has_exited(this_process, ids as u32)
            // Partner: `leave_to_sweep`, which the first load may have come before.
            && record.ids.load(Acquire) == ids
            && !record.waiting.get()
            && record.loans.is_empty()
            && record.returned.is_empty()
            && record.ids.compare_exchange(ids, 0, AcqRel, Relaxed).is_ok()
        {
            recycle(record);
            freed += 1;
        }
    }
    // Growing after a poor sweep keeps the cost for each new thread constant.
    if freed < len() / 4 && NEXT_INDEX.load(Relaxed) >= due {
        SWEEP_AT.fetch_max(due.saturating_mul(2), Relaxed);
    }
}
