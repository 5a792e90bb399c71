//! Waits inside the inherit runtime, which records them and their holders.

use super::Subject;
use super::futex::Futex;
use crate::process::State;
use crate::runtime::{Access, Hold};
use crate::wait::{Kind, Need, Party, Timing, Wait};

impl Subject<'_> {
    pub(super) fn recorded(&mut self) -> Option<Wait> {
        // Any other call is a signal handler's, or a report's.
        let may_be_inside = match self.thread.state {
            State::InCall(call) => [
                libc::SYS_futex,
                libc::SYS_clock_nanosleep,
                libc::SYS_nanosleep,
            ]
            .contains(&call.number),
            State::Running | State::InKernel => true,
            State::Stopped => false,
        };
        let runtime = self.runtime.filter(|_| may_be_inside)?;
        let awaited = runtime.awaited(self.thread.own_tid)?;
        let kind = match awaited.access {
            Access::Lock | Access::Foreign => Kind::Mutex,
            Access::Read => Kind::Read,
            Access::Write => Kind::Write,
            Access::Once => Kind::Once,
            Access::Join => Kind::Join,
            Access::Condition => Kind::Condition,
        };
        let need = |hold: Hold| {
            let party = match hold.is_gone && !self.is_shared(awaited.address) {
                true => Party::Gone {
                    tid: hold.tid,
                    is_lost_in_fork: self.predates_fork(hold.tid),
                },
                false => self.holder(hold.tid, awaited.address)?,
            };
            Some(Need {
                guess: (awaited.owner_is_unknown)
                    .then_some("it locked it last, but other threads have unlocked it before"),
                ..Need::recorded(party)
            })
        };
        let holders = runtime.holders(&awaited, &|address, out| self.memory().read(address, out));
        let mut needs: Vec<_> = holders.into_iter().filter_map(need).collect();
        if kind == Kind::Join {
            needs = Vec::from_iter(self.local(awaited.address as u32).map(Need::recorded));
        }
        needs.dedup();
        Some(Wait {
            kind,
            address: if kind == Kind::Join {
                0
            } else {
                awaited.address
            },
            name: None,
            timing: if awaited.is_timed {
                Timing::Ends
            } else {
                Timing::Forever
            },
            needs,
            is_local: !self.is_shared(awaited.address),
            any_may_unlock: awaited.any_may_unlock,
            serial: Some(awaited.serial),
            is_preload: awaited.is_preload,
            is_on_pthread_condition: awaited.is_preload && kind == Kind::Condition,
        })
    }

    /// Under `--on-deadlock wait`, the thread that closes a cycle takes its loan, and then sleeps for good
    /// inside the library in place of using it. That is its wait for the lock.
    pub(super) fn refused_loan(&self, futex: Futex) -> Option<Wait> {
        let runtime = self.runtime.filter(|_| !futex.is_timed)?;
        self.stack
            .calls
            .iter()
            .take(2)
            .find(|call| self.is_in_preload(call))?;
        let holds = |tid| runtime.holds(tid, &|address, out| self.memory().read(address, out));
        let loan = holds(self.thread.own_tid)
            .into_iter()
            .rfind(|hold| hold.is_loan)?;
        let conflicts =
            |hold: &Hold| hold.address == loan.address && !(hold.is_shared && loan.is_shared);
        let others = self
            .snapshot
            .threads
            .iter()
            .filter(|it| it.tid != self.thread.tid);
        let lenders: Vec<_> = others
            .flat_map(|it| holds(it.own_tid))
            .filter(conflicts)
            .collect();
        let kind = match lenders.iter().any(|hold| hold.is_shared) {
            _ if loan.is_shared => Kind::Read,
            true => Kind::Write,
            false => Kind::Mutex,
        };
        Some(Wait {
            address: loan.address,
            timing: Timing::Forever,
            needs: (lenders.iter())
                .filter_map(|hold| self.local(hold.tid))
                .map(Need::recorded)
                .collect(),
            is_local: true,
            serial: Some(0),
            is_preload: true,
            ..Wait::of(kind)
        })
    }
}
