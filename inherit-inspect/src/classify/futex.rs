//! Waits on a futex.

use super::Subject;
use super::names::{self, plain};
use crate::process::Call;
use crate::wait::{Kind, Timing, Wait};

const FUTEX_LOCK_PI2: i32 = 13;
/// How many calls may lie between a sleep and the function that tells its kind. The larger is for
/// unoptimised Rust and C++.
const GLIBC_DEPTH: usize = 5;
const OTHER_DEPTH: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Futex {
    pub address: u64,
    /// Without its flags.
    pub command: i32,
    /// What the word was expected to hold.
    pub value: u32,
    pub is_private: bool,
    pub is_timed: bool,
}

impl Futex {
    /// `None` for any other call.
    pub fn of(call: Call) -> Option<Self> {
        let [address, operation, value, timeout, ..] = call.arguments;
        (call.number == libc::SYS_futex).then_some(Self {
            address,
            command: operation as i32 & libc::FUTEX_CMD_MASK,
            value: value as u32,
            is_private: operation as i32 & libc::FUTEX_PRIVATE_FLAG != 0,
            is_timed: timeout != 0,
        })
    }

    pub fn inherits_priority(self) -> bool {
        matches!(self.command, libc::FUTEX_LOCK_PI | FUTEX_LOCK_PI2)
    }

    /// Whether the word is as that of most contended locks.
    pub fn looks_like_lock(self) -> bool {
        let names_owner =
            self.value & libc::FUTEX_WAITERS != 0 && self.value & libc::FUTEX_TID_MASK != 0;
        self.inherits_priority() || names_owner || matches!(self.value, 2 | 3)
    }
}

impl Subject<'_> {
    pub(super) fn in_futex(&mut self, futex: Futex) -> Wait {
        let wait = Wait {
            address: futex.address,
            timing: if futex.is_timed {
                Timing::Ends
            } else {
                Timing::Forever
            },
            is_local: futex.is_private || !self.is_shared(futex.address),
            ..Wait::of(Kind::Futex)
        };
        // glibc makes its own calls inline.
        let may_be_glibc = !self.calls_within(1, &["syscall"]);
        let in_glibc = |name: &str| {
            names::GLIBC
                .iter()
                .find(|it| it.0.contains(&plain(name)))
                .map(|it| it.1)
        };
        let named = may_be_glibc
            .then(|| self.find_call(GLIBC_DEPTH, in_glibc))
            .flatten();
        if let Some(wait) = may_be_glibc
            .then(|| self.in_glibc(futex, named, wait.clone()))
            .flatten()
        {
            return wait;
        }
        let in_other = |name: &str| {
            let found = names::OTHERS
                .iter()
                .find(|it| it.0.iter().any(|part| name.contains(part)));
            // `parking_lot` parks for each of its kinds.
            found
                .filter(|it| it.1 != Kind::Parked || !name.contains("parking_lot"))
                .map(|it| it.1)
        };
        let kind = self.find_call(OTHER_DEPTH, in_other).unwrap_or(Kind::Futex);
        self.in_library(kind, futex, wait)
    }
}
