//! Waits for `flock` and `fcntl` locks.

use std::fs;
use std::ops::RangeInclusive;
use std::os::unix::fs::MetadataExt;

use procfs_core::{Lock, LockKind, LockType};

use super::Subject;
use crate::process::Call;
use crate::process::system::Descriptor;
use crate::wait::{Kind, Need, Party, Timing, Wait};

/// Offsets in `struct flock`.
const START: i64 = 8;
const LENGTH: i64 = 16;

struct Request {
    family: LockType,
    writes: bool,
    /// `None` if it counts from the file's position or its end.
    bytes: Option<RangeInclusive<u64>>,
}

pub(crate) fn is_file_lock(call: Call) -> bool {
    let waits = [libc::F_SETLKW, libc::F_OFD_SETLKW].contains(&(call.arguments[1] as i32));
    call.number == libc::SYS_flock || call.number == libc::SYS_fcntl && waits
}

impl Request {
    fn conflicts(&self, lock: &Lock) -> bool {
        let last = lock.offset_last.unwrap_or(u64::MAX);
        let is_same_family = match lock.lock_type {
            LockType::FLock => self.family == LockType::FLock,
            LockType::Posix | LockType::ODF => self.family != LockType::FLock,
            LockType::Other(_) => false,
        };
        is_same_family
            && (self.writes || matches!(lock.kind, LockKind::Write))
            && (self.bytes.as_ref())
                .is_none_or(|it| *it.start() <= last && lock.offset_first <= *it.end())
    }
}

impl Subject<'_> {
    fn request(&self, call: Call) -> Option<Request> {
        let [_, operation, argument, ..] = call.arguments;
        if call.number == libc::SYS_flock {
            return Some(Request {
                family: LockType::FLock,
                writes: operation as i32 & libc::LOCK_EX != 0,
                bytes: Some(0..=u64::MAX),
            });
        }
        let memory = self.memory();
        let (head, start) = (memory.u32(argument, 0)?, memory.u64(argument, START)?);
        let bytes = match memory.u64(argument, LENGTH)? as i64 {
            0 => start..=u64::MAX,
            length @ 1.. => start..=start.saturating_add_signed(length - 1),
            length => start.saturating_add_signed(length)..=start.saturating_sub(1),
        };
        Some(Request {
            family: if operation as i32 == libc::F_SETLKW {
                LockType::Posix
            } else {
                LockType::ODF
            },
            writes: head as u16 == libc::F_WRLCK as u16,
            bytes: ((head >> 16) as i32 == libc::SEEK_SET).then_some(bytes),
        })
    }

    pub(super) fn on_file_lock(&self, call: Call) -> Option<Wait> {
        let request = is_file_lock(call).then(|| self.request(call))??;
        let own = self.descriptor(call.arguments[0]);
        Some(Wait {
            name: Some(self.describe_descriptor(call.arguments[0])),
            timing: Timing::Forever,
            needs: self.file_lock_holders(own, &request).unwrap_or_default(),
            ..Wait::of(Kind::FileLock)
        })
    }

    /// A lock belongs to a process, or to an open file that several may share. Any of those can end it.
    fn file_lock_holders(&self, own: Descriptor, request: &Request) -> Option<Vec<Need>> {
        let name = fs::read_link(self.link(own.number.into())?).ok()?;
        // The same path may be another file in another container.
        let identity = |it: Descriptor| {
            let file = fs::metadata(format!("/proc/{}/fd/{}", it.tid, it.number)).ok()?;
            Some((file.dev(), file.ino()))
        };
        let key = |lock: &Lock| {
            (
                lock.lock_type == LockType::Posix,
                lock.pid,
                lock.offset_first,
                lock.offset_last,
            )
        };
        let own_keys: Vec<_> = own.locks().iter().map(key).collect();
        let mut holders: Vec<(_, Vec<Party>)> = Vec::new();
        for &other in self
            .system
            .descriptors(&name)
            .iter()
            .filter(|&&it| identity(it) == identity(own))
        {
            for lock in other.locks().iter().filter(|lock| request.conflicts(lock)) {
                let is_own = match request.family {
                    LockType::Posix => lock.lock_type == LockType::Posix && other.pid == own.pid,
                    _ => lock.lock_type == request.family && own_keys.contains(&key(lock)),
                };
                let party = Party::Process(other.pid);
                match holders.iter_mut().find(|it| it.0 == key(lock)) {
                    _ if is_own => {}
                    Some((_, parties)) if parties.contains(&party) => {}
                    Some((_, parties)) => parties.push(party),
                    None => holders.push((key(lock), vec![party])),
                }
            }
        }
        let need = |(_, any_of): (_, Vec<Party>)| {
            let pids: Vec<_> = any_of.iter().filter_map(|party| party.pid()).collect();
            let guess = match &request.bytes {
                None => Some("it has locked some part of the file"),
                Some(_) => (self.system.hides_kin_of(&pids))
                    .then_some("a process that we may not read could share the lock"),
            };
            Need { any_of, guess }
        };
        Some(holders.into_iter().map(need).collect())
    }
}
