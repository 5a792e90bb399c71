//! The cycle that a loan callback gets, and its description.

use std::fmt::{self, Display, Formatter};
use std::fs;
use std::panic::Location;

use crate::{Participant, Wait};

/// A wait-for cycle as it was when a loan broke it. It may be kept, or sent to another thread.
///
/// It displays as a few lines that name each thread, and the place of each hold and request.
///
/// ```
/// let (sender, cycles) = std::sync::mpsc::channel::<inherit_core::Cycle>();
/// inherit_core::set_loan_callback(move |cycle| drop(sender.send(cycle)));
/// assert_eq!(cycles.try_iter().count(), 0);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cycle {
    threads: Vec<Participant>,
    /// One for each thread. Empty if it cannot be read.
    names: Vec<String>,
}

impl Cycle {
    /// The threads must still be alive, for their names.
    pub(super) fn new(threads: Vec<Participant>) -> Self {
        let name = |thread: &Participant| {
            let line = fs::read(format!("/proc/self/task/{}/comm", thread.id)).unwrap_or_default();
            String::from_utf8_lossy(line.strip_suffix(b"\n").unwrap_or(&line)).into_owned()
        };
        let names = threads.iter().map(name).collect();
        Self { threads, names }
    }

    /// The name that the thread with this [id](Participant::id) had in the kernel, which keeps 15 bytes
    /// of it. There is none without `/proc`.
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| {
    ///     eprintln!("{} borrowed", cycle.thread_name(cycle.borrower().id).unwrap_or("a thread"));
    /// });
    /// ```
    pub fn thread_name(&self, id: u32) -> Option<&str> {
        let index = self.threads.iter().position(|thread| thread.id == id)?;
        Some(self.names[index].as_str()).filter(|name| !name.is_empty())
    }

    /// All its threads, from the borrower on. Each wants the lock that the next one holds, and the
    /// last one a lock of the borrower. If there are several lenders, each starts a path that
    /// ends at an earlier thread: see [`Participant::waits_for`].
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| eprintln!("{} threads", cycle.threads().len()));
    /// ```
    pub fn threads(&self) -> &[Participant] {
        &self.threads
    }

    /// The thread that closed the cycle, and got the lock that it wanted as a loan.
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| eprintln!("{:#x} was lent", cycle.borrower().wants));
    /// ```
    pub fn borrower(&self) -> &Participant {
        &self.threads[0]
    }

    /// The blocked holder of the lent lock, or the first of several.
    ///
    /// A loan of an [`InheritRwLock`](crate::InheritRwLock) may have no lender. This is then the
    /// queued writer that was overtaken or, in a lone upgrade, the borrower itself.
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| {
    ///     assert_eq!(cycle.lender().holds, cycle.borrower().wants);
    /// });
    /// ```
    pub fn lender(&self) -> &Participant {
        let first = self.lenders().next().or(self.threads.get(1));
        first.unwrap_or(self.borrower())
    }

    /// The threads whose critical sections the borrower has entered.
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| {
    ///     assert!(cycle.lenders().all(|lender| lender.holds == cycle.borrower().wants));
    /// });
    /// ```
    pub fn lenders(&self) -> impl Iterator<Item = &Participant> {
        self.threads.iter().filter(|thread| thread.lends)
    }
}

impl Display for Cycle {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let named = |thread: &Participant| Named(thread.id, self.thread_name(thread.id));
        let borrower = self.borrower();
        write!(
            out,
            "{} borrowed lock {:#x}",
            named(borrower),
            borrower.wants
        )?;
        for (index, lender) in self.lenders().enumerate() {
            let link = if index == 0 { "from" } else { "and" };
            write!(out, " {link} {}", named(lender))?;
        }
        for thread in &self.threads {
            write!(out, "\n  {}", named(thread))?;
            if thread.holds != 0 {
                let (lock, place) = (thread.holds, At(thread.held_location));
                if thread.is_queued_writer {
                    write!(out, "\n    is queued to write lock {lock:#x}")?;
                } else {
                    write!(out, "\n    holds lock {lock:#x}, taken at {place}")?;
                }
            }
            let manner = match thread.wait {
                Wait::Read => " for reading",
                Wait::Write => " for writing",
                _ => "",
            };
            let (lock, place) = (thread.wants, At(thread.wanted_location));
            write!(
                out,
                "\n    wants lock {lock:#x}{manner}, asked for at {place}"
            )?;
        }
        Ok(())
    }
}

/// A thread's id and name.
struct Named<'a>(u32, Option<&'a str>);

impl Display for Named<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        write!(out, "thread {}", self.0)?;
        self.1.map_or(Ok(()), |name| write!(out, " {name:?}"))
    }
}

struct At(Option<&'static Location<'static>>);

impl Display for At {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.0 {
            Some(place) => write!(out, "{}:{}", place.file(), place.line()),
            None => out.write_str("an unknown place"),
        }
    }
}
