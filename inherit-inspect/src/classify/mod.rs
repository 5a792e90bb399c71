//! From a thread's system call, its stack and its process's memory to what it waits for.

pub(crate) mod file_lock;
pub(crate) mod futex;
mod glibc;
pub(crate) mod io;
mod libraries;
pub(crate) mod names;
mod recorded;

use crate::image::Image;
use crate::process::system::System;
use crate::process::{Mapping, Memory, Registers, Snapshot, State, Thread};
use crate::runtime::Runtime;
use crate::unwind::Stack;
use crate::wait::{Kind, Party, Timing, Wait};

/// One thread, and all that is known around it.
pub(crate) struct Subject<'a> {
    pub snapshot: &'a Snapshot,
    pub thread: &'a Thread,
    pub stack: &'a Stack,
    pub image: &'a mut Image,
    pub runtime: Option<&'a Runtime>,
    pub system: &'a System,
}

impl<'a> Subject<'a> {
    pub fn classify(&mut self) -> Wait {
        let mut wait = self.recorded().unwrap_or_else(|| match self.thread.state {
            State::InCall(call) => match futex::Futex::of(call) {
                Some(futex) => self
                    .refused_loan(futex)
                    .unwrap_or_else(|| self.in_futex(futex)),
                None => self.in_call(call),
            },
            State::Running => self.spinning().unwrap_or(Wait::of(Kind::Running)),
            State::InKernel => Wait::of(Kind::Kernel),
            State::Stopped => Wait::of(Kind::Stopped),
        });
        self.refine(&mut wait);
        let expects_alarm = (self.snapshot.live.as_ref()).is_some_and(|live| live.expects_alarm);
        if expects_alarm && wait.kind.is_interruptible() {
            for need in &mut wait.needs {
                need.guess
                    .get_or_insert("the signal of a timer may yet end the wait");
            }
        }
        if wait.name.is_none() && wait.address != 0 {
            wait.name = Some(self.image.name_of(wait.address));
        }
        wait
    }

    fn memory(&self) -> &'a Memory {
        &self.snapshot.memory
    }

    fn spinning(&mut self) -> Option<Wait> {
        let is_glibc = self.calls_within(1, &["pthread_spin_lock"]);
        let address = self.stack.registers.first()?.0[Registers::FIRST_ARGUMENT];
        let address = address.filter(|_| is_glibc)?;
        Some(Wait {
            address,
            timing: Timing::Polls,
            is_local: !self.is_shared(address),
            ..Wait::of(Kind::Spinlock)
        })
    }

    fn is_shared(&self, address: u64) -> bool {
        // A core file does not say how a file was mapped. A sleep on it says what the program expects.
        let seems_shared = |mapping: &Mapping| {
            let is_private = |call| futex::Futex::of(call).is_none_or(|it| it.is_private);
            self.snapshot.live.is_none()
                && mapping.file.is_some()
                && self.image.binary_name(address).is_none()
                && matches!(self.thread.state, State::InCall(call) if !is_private(call))
        };
        (self.snapshot.mapping(address)).is_some_and(|it| it.is_shared || seems_shared(it))
    }

    /// The thread of this process that it knows as `own_tid`.
    fn local(&self, own_tid: u32) -> Option<Party> {
        let (pid, tid) = (self.snapshot.pid, self.snapshot.thread(own_tid)?.tid);
        Some(Party::Thread { pid, tid })
    }

    /// The thread whose id is in the lock at `address`. `None` if we cannot tell whether it exists.
    fn holder(&self, own_tid: u32, address: u64) -> Option<Party> {
        self.local(own_tid).or_else(|| {
            let (is_shared, live) = (self.is_shared(address), self.snapshot.live.as_ref());
            let found = live.and_then(|it| self.system.thread(&it.folder, it.shares_ids, own_tid));
            match found {
                // A thread may have started since the process was listed.
                Some((pid, tid)) if is_shared || pid == self.snapshot.pid => {
                    Some(Party::Thread { pid, tid })
                }
                // The id may be one of another namespace.
                None if is_shared && !live.is_some_and(|live| live.shares_ids) => None,
                _ => Some(Party::Gone {
                    tid: own_tid,
                    is_lost_in_fork: !is_shared && self.predates_fork(own_tid),
                }),
            }
        })
    }

    /// Ids mostly grow, so a thread with a lower one than its process is from before that began.
    fn predates_fork(&self, own_tid: u32) -> bool {
        let first = self
            .snapshot
            .threads
            .first()
            .map_or(0, |thread| thread.own_tid);
        self.snapshot.live.as_ref().is_none_or(|live| live.is_fork) && own_tid < first
    }
}
