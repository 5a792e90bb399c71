//! Who holds what. A thread's entries only remember, so each is checked against the lock itself.

use std::collections::HashSet;

use super::copy::{Entry, Life, RuntimeCopy, Thread, Wait};
use super::format::detail;
use super::memory::{u32_at, u64_at};
use super::{Access, Hold, Read};

/// What one thread holds.
pub fn of(copy: &RuntimeCopy, thread: &Thread, memory: Read) -> Vec<Hold> {
    let entries = thread.entries.iter().map(|&entry| (thread, entry));
    confirmed(copy, entries, memory)
}

/// Who keeps `waiter` waiting. `None` if that cannot be read.
pub fn in_way_of(copy: &RuntimeCopy, waiter: &Thread, memory: Read) -> Option<Vec<Hold>> {
    let wait = waiter.wait?;
    let conflicts = |&(thread, entry): &(&Thread, Entry)| match (wait.access, entry.access) {
        (Access::Read | Access::Write, Access::Write) | (Access::Write, Access::Read) => true,
        (Access::Once, Access::Once) => true,
        (Access::Lock, Access::Lock) | (Access::Foreign, Access::Foreign) => {
            thread.index != waiter.index || wait.has(detail::RELOCK)
        }
        _ => false,
    };
    let mut holds = confirmed(
        copy,
        copy.entries_for(wait.address).filter(conflicts),
        memory,
    );
    // An owner may have no entry: it is gone, its release is deferred, or it had no memory.
    let lacks_owner = holds.iter().all(|hold| hold.is_loan);
    match wait.access {
        Access::Lock if lacks_owner => holds.extend(owner(copy, waiter, wait, memory)),
        Access::Foreign if lacks_owner => {
            let tid = foreign_owner(wait.address, memory)?;
            if tid != 0 && (tid != waiter.tid || wait.has(detail::RELOCK)) {
                holds.push(by_tid(copy, tid, wait.address));
            }
        }
        Access::Read if holds.is_empty() && wait.has(detail::BEHIND_WRITERS) => {
            let at = &copy.layout.rwlock;
            if u64_at(memory, wait.address, at.state)? & (at.written | at.turn) == 0 {
                let writers = copy.waiting_writers(wait.address);
                holds.extend(writers.map(|writer| bare(copy, writer, wait.address)));
            }
        }
        Access::Join => holds.push(nameless(wait.address, false).by(wait.address as u32)),
        _ => {}
    }
    Some(holds)
}

/// One hold for each thread, object and mode, with the oldest site.
fn confirmed<'a>(
    copy: &RuntimeCopy,
    entries: impl Iterator<Item = (&'a Thread, Entry)>,
    memory: Read,
) -> Vec<Hold> {
    let mut seen = HashSet::new();
    entries
        .filter(|&(thread, entry)| is_held(copy, thread, entry, memory) == Some(true))
        .map(|(thread, entry)| (thread, entry, entry.access == Access::Read))
        .filter(|&(thread, entry, is_shared)| {
            seen.insert((thread.index, copy.object_at(entry.address), is_shared))
        })
        .map(|(thread, entry, is_shared)| Hold {
            site: copy.sites.get(entry.site, memory),
            is_shared,
            is_loan: entry.is_loan,
            ..bare(copy, thread, entry.address)
        })
        .collect()
}

fn is_held(copy: &RuntimeCopy, thread: &Thread, entry: Entry, memory: Read) -> Option<bool> {
    let (lock, rwlock) = (&copy.layout.lock, &copy.layout.rwlock);
    let word = |offset| u64_at(memory, entry.address, offset);
    let is_same_rwlock = || u32_at(memory, entry.address, rwlock.id) == Some(entry.id);
    Some(match entry.access {
        Access::Lock if entry.is_loan => word(0)? & lock.pinned != 0,
        Access::Lock => word(0)? & lock.token == thread.token,
        Access::Write => is_same_rwlock() && word(rwlock.state)? & rwlock.written != 0,
        Access::Read => {
            let state = word(rwlock.state)?;
            is_same_rwlock() && state & rwlock.readers != 0 && state & rwlock.strangers == 0
        }
        Access::Foreign => entry.is_loan || foreign_owner(entry.address, memory)? == thread.tid,
        Access::Once => true,
        Access::Join | Access::Condition => false,
    })
}

fn foreign_owner(address: u64, memory: Read) -> Option<u32> {
    Some(u32_at(memory, address, 0)? & libc::FUTEX_TID_MASK)
}

/// The thread that an inheritance lock's word names.
fn owner(copy: &RuntimeCopy, waiter: &Thread, wait: Wait, memory: Read) -> Option<Hold> {
    let (lock, record) = (&copy.layout.lock, &copy.layout.record);
    let read_token = || Some(u64_at(memory, wait.address, 0)? & lock.token);
    let token = read_token().filter(|&token| token != 0)?;
    if token == waiter.token && !wait.has(detail::RELOCK) {
        return None;
    }
    let index = (token & lock.index).checked_shr(lock.index.trailing_zeros())? as u32;
    if let Some(thread) = copy.thread(index).filter(|thread| thread.token == token) {
        return Some(bare(copy, thread, wait.address));
    }
    // The owner is newer than the look, or its record has gone to another thread. In that case it may
    // have released the lock first, so the word is read again.
    let address = copy.address_of_record(index, memory)?;
    let tid = u64_at(memory, address, record.ids)? as u32;
    let is_gone = u64_at(memory, address, record.token)? != token;
    let hold = nameless(copy.object_at(wait.address), is_gone).by(if is_gone { 0 } else { tid });
    (read_token()? == token).then_some(hold)
}

fn by_tid(copy: &RuntimeCopy, tid: u32, address: u64) -> Hold {
    match copy.with_tid(tid) {
        Some(thread) => bare(copy, thread, address),
        None => nameless(address, false).by(tid),
    }
}

/// A hold of which only the thread is known.
fn bare(copy: &RuntimeCopy, thread: &Thread, address: u64) -> Hold {
    let tid = if thread.life == Life::Unknown {
        0
    } else {
        thread.tid
    };
    nameless(copy.object_at(address), thread.life == Life::Gone).by(tid)
}

fn nameless(address: u64, is_gone: bool) -> Hold {
    Hold {
        tid: 0,
        is_gone,
        address,
        site: None,
        is_shared: false,
        is_loan: false,
    }
}

impl Hold {
    fn by(self, tid: u32) -> Self {
        Self { tid, ..self }
    }
}
