//! Naming the mistake behind a hang, and the sentences that explain it.

use core::fmt::{self, Display};
use core::time::Duration;

use crate::{Access, Hang, Role};

/// Stands for the threads of a hang that an earlier report has shown.
pub const SEQUEL: &str = "This is the same wait as in an earlier report, which shows its threads.";

/// What one thread contributes to a hang.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    /// What it waits for.
    pub access: Access,
    /// Why it is waited for.
    pub role: Role,
    /// Whether it wants the very lock that it holds.
    pub wants_own: bool,
    /// Whether a loan enters its critical section.
    pub lends: bool,
    /// Whether it waits inside a signal handler.
    pub in_handler: bool,
}

/// The mistake in the program.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[allow(missing_docs, reason = "`Cause::fix` describes each")]
pub enum Cause {
    Order,
    Join,
    Once,
    Upgrade,
    ReadBehindWriter,
    JoinsAlone,
    OnceInsideItself,
    Relock,
    EndlessRelock,
    OwnerExited,
    OwnerLostInFork,
    OwnerInCondition,
    SignalHandler,
}

impl Cause {
    /// Completes "To fix the deadlock, ".
    #[must_use]
    pub fn fix(self) -> &'static str {
        match self {
            Cause::Order => "take these locks in the same order everywhere",
            Cause::Join => "release the lock before joining a thread that may need it",
            Cause::Once => "do not wait for an initialisation while holding a lock that it needs",
            Cause::Upgrade => {
                "release the read lock before asking to write, or write from the start"
            }
            Cause::ReadBehindWriter => "do not ask for a read lock that the thread holds already",
            Cause::JoinsAlone => "do not join a thread that waits for its joiner to end",
            Cause::OnceInsideItself => "do not let an initialisation wait for its own result",
            Cause::Relock => "release the lock before asking for it again, or make it recursive",
            Cause::EndlessRelock => "do not let the code under the lock call itself without end",
            Cause::OwnerExited => "unlock the lock on every way out of its thread",
            Cause::OwnerLostInFork => "take the lock around the fork, with pthread_atfork",
            Cause::SignalHandler => {
                "take no lock in a signal handler: set a flag or write to a pipe there, and do the work outside it"
            }
            Cause::OwnerInCondition => "release the lock before waiting on the condition",
        }
    }
}

/// All that the wording of a report depends on, but for names.
#[derive(Clone, Copy, Debug)]
pub struct Diagnosis {
    /// The kind of hang.
    pub hang: Hang,
    /// The mistake behind it.
    pub cause: Cause,
    /// The threads that still exist.
    pub threads: usize,
    /// The threads whose critical sections a loan enters.
    pub lenders: usize,
    /// What the first thread waits for.
    pub access: Access,
    /// The value of `INHERIT_RESCUE_AFTER`.
    pub rescue_after: Option<Duration>,
}

impl Diagnosis {
    /// `parts` starts with the thread that met the hang.
    pub fn new(
        hang: Hang,
        parts: impl Iterator<Item = Part> + Clone,
        rescue_after: Option<Duration>,
    ) -> Self {
        let count = |test: fn(&Part) -> bool| parts.clone().filter(test).count();
        let has = |test| count(test) > 0;
        let cause = match hang {
            Hang::Relock | Hang::EndlessRelock | Hang::Cycle
                if has(|it| it.in_handler && it.access.is_for_lock()) =>
            {
                Cause::SignalHandler
            }
            Hang::Relock => Cause::Relock,
            Hang::EndlessRelock => Cause::EndlessRelock,
            Hang::OwnerExited => Cause::OwnerExited,
            Hang::OwnerLostInFork => Cause::OwnerLostInFork,
            Hang::OwnerInCondition => Cause::OwnerInCondition,
            Hang::Stuck if has(|it| it.access == Access::Once) => Cause::OnceInsideItself,
            Hang::Stuck => Cause::JoinsAlone,
            _ if has(|it| {
                it.wants_own && it.role == Role::Reader && it.access == Access::Write
            }) =>
            {
                Cause::Upgrade
            }
            _ if has(|it| it.access == Access::Join) => Cause::Join,
            _ if has(|it| it.access == Access::Once) => Cause::Once,
            _ if has(|it| it.wants_own && it.role == Role::Reader) => Cause::ReadBehindWriter,
            _ if count(|_| true) == 1 => Cause::Relock,
            _ => Cause::Order,
        };
        Self {
            hang,
            cause,
            threads: count(|it| it.access != Access::Nothing),
            lenders: count(|it| it.lends),
            access: (parts.clone().next()).map_or(Access::Lock, |it| it.access),
            rescue_after,
        }
    }

    /// How the hang came about, where the threads alone do not show it.
    #[must_use]
    pub fn explanation(&self) -> Option<&'static str> {
        Some(match self.hang {
            Hang::Cycle => return None,
            Hang::Stuck => "No thread of this cycle waits for a lock, so there is nothing to lend.",
            Hang::Relock => "The thread waits for a lock that it holds itself.",
            Hang::EndlessRelock => {
                "The thread waits for a lock that it holds itself, and rescues have nested that lock \
                 several times already. More would only end in a stack overflow."
            }
            Hang::UnknownOwner => {
                "A lock of this cycle has been unlocked by a thread that had not locked it, so its \
                 owner is not known."
            }
            Hang::OwnerExited => "The owner of the lock has exited without unlocking it.",
            Hang::OwnerLostInFork => {
                "The lock was held during a fork, by a thread that the child does not have."
            }
            Hang::OwnerInCondition => {
                "The owner keeps the lock while it sleeps in an untimed condition wait."
            }
        })
    }

    /// What the first thread did if it went on: it "borrowed" the lock, for one.
    #[must_use]
    pub fn remedy(&self) -> &'static str {
        match (self.hang, self.access) {
            (Hang::Relock, _) => "nested a second hold on",
            (Hang::OwnerExited | Hang::OwnerLostInFork, _) => "took over",
            (_, Access::Read) if self.lenders == 0 => "overtook the writers queued for",
            (_, Access::Write) if self.lenders == 0 => "upgraded its hold on",
            _ => "borrowed",
        }
    }

    /// What going on may have cost, beyond entering the critical sections of lenders.
    #[must_use]
    pub fn risk(&self) -> Option<&'static str> {
        Some(match (self.hang, self.access) {
            (Hang::Relock, _) if self.cause == Cause::SignalHandler => {
                "The signal interrupted the code under that lock, so its data may have been half updated."
            }
            (Hang::Relock, _) => {
                "That is safe if its data was consistent, and no other thread was going to unlock it."
            }
            (Hang::OwnerExited | Hang::OwnerLostInFork, _) => {
                "The data under the lock is as its owner left it, which may be half updated."
            }
            (Hang::OwnerInCondition, _) => {
                "A signal that was merely slow would have ended this wait without a loan."
            }
            (Hang::UnknownOwner, _) => {
                "If another thread was using the lock, two now run under it."
            }
            _ if self.lenders > 0 => return None,
            (_, Access::Read) => {
                "It entered no writer's critical section: the writers only wait longer."
            }
            _ => "No other thread held the lock, so it entered no critical section but its own.",
        })
    }

    /// Completes "To fix the deadlock, ".
    #[must_use]
    pub fn fix(&self) -> &'static str {
        self.cause.fix()
    }

    /// Why a hang that is not certain was handled as a deadlock.
    #[must_use]
    pub fn presumption(&self) -> Option<impl Display + use<>> {
        let delay = self.rescue_after.filter(|_| !self.hang.is_certain());
        delay.map(Presumption)
    }

    /// The lines that end the report of a hang that is only suspected.
    #[must_use]
    pub fn suspicion(&self) -> (&'static str, impl Display + use<>) {
        let doubt =
            "This is only a suspicion, since another thread may yet unlock it. The wait goes on.";
        (doubt, Prospect(self.rescue_after))
    }
}

struct Presumption(Duration);

impl Display for Presumption {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let delay = self.0;
        write!(
            out,
            "That is no proof of a hang, but after {delay:?} it counts as a deadlock, as INHERIT_RESCUE_AFTER asks."
        )
    }
}

struct Prospect(Option<Duration>);

impl Display for Prospect {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            Some(delay) => write!(
                out,
                "Once it has lasted {delay:?} it will count as a deadlock, as INHERIT_RESCUE_AFTER asks."
            ),
            None => out.write_str(
                "To have such waits rescued, set INHERIT_RESCUE_AFTER=5s (inherit run --rescue-after 5s).",
            ),
        }
    }
}
