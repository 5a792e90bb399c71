//! glibc's objects on x86-64. A stripped static program has no names, so each is also known by the shape
//! of its futex call and its memory.

use std::fs;

use inherit_report::printable;

use super::Subject;
use super::futex::Futex;
use super::names::ALLOCATOR;
use crate::process::THREAD_ID;
use crate::wait::{Kind, Need, Party, Wait};

/// Offsets in `pthread_mutex_t`, and the bits of its kind.
const MUTEX_OWNER: i64 = 8;
const MUTEX_USERS: i64 = 12;
const MUTEX_KIND: i64 = 16;
const KIND_BITS: u32 = 0x3f3;
const RECURSIVE_OR_CHECKED: [u32; 2] = [1, 2];
const ROBUST_OR_INHERITING: u32 = 0x30;
/// Offsets in `pthread_rwlock_t`.
const RWLOCK_PHASE: u64 = 8;
const RWLOCK_WRITERS: u64 = 12;
const RWLOCK_WRITER: i64 = 24;
/// Offsets in `FILE`.
const STREAM_NEXT: i64 = 104;
const STREAM_DESCRIPTOR: i64 = 112;
const STREAM_LOCK: i64 = 136;
const MOST_STREAMS: usize = 4096;
/// Linux allows no higher thread id.
const MOST_ID: u32 = 1 << 22;

impl Subject<'_> {
    /// `named` is the kind that the stack gives.
    pub(super) fn in_glibc(
        &mut self,
        futex: Futex,
        named: Option<Kind>,
        wait: Wait,
    ) -> Option<Wait> {
        let is_simple = futex.command == libc::FUTEX_WAIT;
        let with = |kind| Wait {
            kind,
            ..wait.clone()
        };
        if let Some(thread) = self.joined(futex) {
            return Some(Wait {
                address: 0,
                needs: vec![Need::recorded(thread)],
                ..with(Kind::Join)
            });
        }
        let is_private_lock = is_simple && futex.value == 2 && named != Some(Kind::Mutex);
        if is_private_lock && let Some(stream) = self.stream(futex.address, with(Kind::Stream)) {
            return Some(stream);
        }
        if is_private_lock
            && self.calls_within(4, ALLOCATOR)
            && self.calls_within(1, &["lll_lock_wait_private"])
        {
            return Some(with(Kind::Malloc));
        }
        // A wait on a condition ends by taking its mutex.
        if matches!(
            named,
            None | Some(Kind::Mutex | Kind::Condition | Kind::Once)
        ) && let Some(mutex) = self.mutex(futex, named == Some(Kind::Mutex), with(Kind::Mutex))
        {
            return Some(mutex);
        }
        let kind = named.or_else(|| self.by_shape(futex))?;
        Some(match kind {
            Kind::Read | Kind::Write => self.rwlock(futex, with(kind)),
            Kind::Condition => Wait {
                address: (futex.address & !7).saturating_sub(self.signals_offset()),
                is_on_pthread_condition: true,
                ..with(kind)
            },
            Kind::Barrier => Wait {
                address: futex.address.saturating_sub(4),
                ..with(kind)
            },
            // Its function is further out, and has called the real wait.
            Kind::Once if !is_simple || futex.value & 3 != 1 => return None,
            _ => with(kind),
        })
    }

    fn joined(&self, futex: Futex) -> Option<Party> {
        let record = futex.address.checked_add_signed(-THREAD_ID)?;
        let is_join = !futex.is_private && self.memory().id_of_pthread(record) == Some(futex.value);
        is_join.then(|| self.local(futex.value))?
    }

    fn mutex(&mut self, futex: Futex, is_named: bool, mut wait: Wait) -> Option<Wait> {
        let field = |offset| self.memory().u32(futex.address, offset);
        let (word, kind) = (field(0)?, field(MUTEX_KIND)?);
        let (owner, has_shape) = match kind & ROBUST_OR_INHERITING {
            0 => (
                field(MUTEX_OWNER)?,
                futex.value == 2 && field(MUTEX_USERS)? != 0,
            ),
            _ => (
                word & libc::FUTEX_TID_MASK,
                futex.looks_like_lock() && futex.value != 3,
            ),
        };
        let is_plausible = has_shape && kind & !KIND_BITS == 0 && futex.address.is_multiple_of(8);
        let holder =
            ((1..MOST_ID).contains(&owner) && word != 0).then(|| self.holder(owner, futex.address));
        let holder = holder.flatten();
        let exists = matches!(holder, Some(Party::Thread { .. }));
        // Without a name, a holder that is gone is believed only of the very shape of a plain mutex.
        let is_bare = field(MUTEX_USERS)? == 1
            && [24, 32]
                .iter()
                .all(|&at| self.memory().u64(futex.address, at) == Some(0));
        if !(is_named || is_plausible && (exists || holder.is_some() && is_bare)) {
            return None;
        }
        if self
            .image
            .binary_name(futex.address)
            .is_some_and(|name| name.starts_with("ld-linux"))
            || self.image.name_of(futex.address).starts_with("_dl_load")
        {
            wait.kind = Kind::Loader;
        }
        wait.any_may_unlock =
            kind & ROBUST_OR_INHERITING == 0 && !RECURSIVE_OR_CHECKED.contains(&(kind & 3));
        wait.needs
            .extend(holder.filter(|_| is_plausible).map(Need::recorded));
        Some(wait)
    }

    fn by_shape(&self, futex: Futex) -> Option<Kind> {
        let (memory, address) = (self.memory(), futex.address);
        // Where libc is a library, its functions have names, and any other code is not glibc's.
        let is_static = !self.image.has_binary("libc.so");
        if futex.command != libc::FUTEX_WAIT_BITSET || !is_static {
            return None;
        }
        let is_written = |offset: u64| {
            let writer = memory.u32(address.checked_sub(offset)?, RWLOCK_WRITER)?;
            self.local(writer).filter(|_| futex.value == 3)
        };
        let is_aligned = address.is_multiple_of(8);
        let is_semaphore = || {
            Some(
                is_aligned
                    && (1..MOST_ID).contains(&memory.u32(address, 4)?)
                    && memory.u32(address, 8)? & !128 == 0,
            )
        };
        // A condition counts its waiters in eights, just before the words that they sleep on.
        let is_condition = || Some((8..8 * MOST_ID).contains(&memory.u32(address & !7, -4)?));
        if !is_aligned && is_written(RWLOCK_WRITERS).is_some() {
            Some(Kind::Write)
        } else if is_aligned && is_written(RWLOCK_PHASE).is_some() {
            Some(Kind::Read)
        } else if futex.value == 0 && is_semaphore()? {
            Some(Kind::Semaphore)
        } else {
            (futex.value == 0 && is_condition()?).then_some(Kind::Condition)
        }
    }

    /// Where the words that waiters sleep on are in a condition. They moved in the release that added
    /// `sched_setattr`.
    fn signals_offset(&mut self) -> u64 {
        self.image
            .space
            .address_of("sched_setattr")
            .map_or(40, |_| 32)
    }

    fn rwlock(&self, futex: Futex, mut wait: Wait) -> Wait {
        let offset = match (wait.kind, futex.value) {
            (Kind::Write, 3) => RWLOCK_WRITERS,
            (Kind::Write, _) | (_, 3) => RWLOCK_PHASE,
            _ => 0,
        };
        wait.address = futex.address.saturating_sub(offset);
        wait.any_may_unlock = true;
        let writer = self
            .memory()
            .u32(wait.address, RWLOCK_WRITER)
            .filter(|id| (1..MOST_ID).contains(id));
        wait.needs.extend(
            writer
                .and_then(|id| self.holder(id, wait.address))
                .map(Need::recorded),
        );
        wait
    }

    /// stdio's lock is a word, a count, and its owner's `pthread_t`.
    fn stream(&mut self, lock: u64, mut wait: Wait) -> Option<Wait> {
        let owner = self.memory().id_of_pthread(self.memory().u64(lock, 8)?)?;
        (self.memory().u32(lock, 4)? < MOST_ID).then_some(())?;
        let descriptor = self.descriptor_of_stream(lock);
        wait.name = descriptor.map(|number| match number {
            0 => "stdin".to_owned(),
            1 => "stdout".to_owned(),
            2 => "stderr".to_owned(),
            _ => {
                let live = self.snapshot.live.as_ref();
                let path = live
                    .and_then(|live| fs::read_link(live.folder.join(format!("fd/{number}"))).ok());
                path.map_or(format!("the stream of descriptor {number}"), |path| {
                    printable(&path.to_string_lossy())
                })
            }
        });
        let gone = Party::Gone {
            tid: 0,
            is_lost_in_fork: false,
        };
        let holder = if owner == 0 {
            Some(gone)
        } else {
            self.holder(owner, lock)
        };
        wait.any_may_unlock = true;
        wait.needs.extend(holder.map(Need::recorded));
        Some(wait)
    }

    /// The stream is in glibc's list of them, or else a caller has its address at hand.
    fn descriptor_of_stream(&mut self, lock: u64) -> Option<u32> {
        let memory = self.memory();
        let first = self
            .image
            .space
            .address_of("_IO_list_all")
            .and_then(|list| memory.u64(list, 0));
        let listed = std::iter::successors(first, |&stream| memory.u64(stream, STREAM_NEXT));
        let mut streams = listed.take(MOST_STREAMS).chain(self.values_at_hand());
        memory.u32(
            streams.find(|&stream| memory.u64(stream, STREAM_LOCK) == Some(lock))?,
            STREAM_DESCRIPTOR,
        )
    }
}
