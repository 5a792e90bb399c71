//! The words for each kind of wait, and for threads and processes.

use inherit_report::{printable, quoted};

use crate::graph::Graph;
use crate::wait::{Kind, Party};

/// The name of a kind in JSON, what a thread does in it, and the thing that it waits for.
pub(super) fn of_kind(kind: Kind) -> (&'static str, &'static str, &'static str) {
    match kind {
        Kind::Mutex => ("mutex", "waits for", "the mutex"),
        Kind::Read => ("rwlock_read", "waits to read", "the read-write lock"),
        Kind::Write => ("rwlock_write", "waits to write", "the read-write lock"),
        Kind::Spinlock => ("spinlock", "spins on", "the spinlock"),
        Kind::Once => ("once", "waits for", "the initialisation of the once"),
        Kind::Stream => ("stdio_lock", "waits for", "stdio's lock on"),
        Kind::Malloc => ("malloc_lock", "waits for", "malloc's lock"),
        Kind::Loader => ("loader_lock", "waits for", "the loader's lock"),
        Kind::GMutex => ("gmutex", "waits for", "the GMutex"),
        Kind::QMutex => ("qmutex", "waits for", "the QMutex"),
        Kind::RustMutex => ("rust_mutex", "waits for", "the Rust Mutex"),
        Kind::RustRwLock => ("rust_rwlock", "waits for", "the Rust RwLock"),
        Kind::ParkingLotMutex => ("parking_lot_mutex", "waits for", "the parking_lot Mutex"),
        Kind::ParkingLotRwLock => ("parking_lot_rwlock", "waits for", "the parking_lot RwLock"),
        Kind::PythonLock => ("python_lock", "waits for", "the Python lock"),
        Kind::Gil => ("gil", "waits for", "Python's GIL"),
        Kind::FileLock => ("file_lock", "waits for", "the file lock on"),
        Kind::Condition => ("condition", "waits on", "the condition"),
        Kind::Semaphore => ("semaphore", "waits on", "the semaphore"),
        Kind::Barrier => ("barrier", "waits at", "the barrier"),
        Kind::Future => ("future", "waits for", "the C++ future"),
        Kind::Channel => ("channel", "waits on", "a Rust channel"),
        Kind::Parked => ("parked", "is parked until", "another thread unparks it"),
        Kind::Futex => ("futex", "waits on", "the futex"),
        Kind::Join => ("join", "waits to join", ""),
        Kind::Child => ("child", "waits for", "its child"),
        Kind::PipeRead => ("pipe_read", "waits to read from", "the pipe"),
        Kind::PipeWrite => ("pipe_write", "waits to write to", "the full pipe"),
        Kind::Io => ("io", "waits in I/O, for", ""),
        Kind::Signal => ("signal", "waits for", "a signal"),
        Kind::Sleep => ("sleep", "sleeps", ""),
        Kind::Kernel => ("kernel", "waits in the kernel", ""),
        Kind::Stopped => ("stopped", "is stopped by a signal or a debugger", ""),
        Kind::Running => ("running", "is running", ""),
    }
}

/// Joins the parts that are not empty.
pub(super) fn phrase(parts: &[&str]) -> String {
    let parts: Vec<_> = parts
        .iter()
        .copied()
        .filter(|part| !part.is_empty())
        .collect();
    parts.join(" ")
}

/// The first few, and how many more there are.
pub(super) fn listed(items: &[String], conjunction: &str) -> String {
    const MOST: usize = 4;
    match items {
        [] => String::new(),
        [only] => only.clone(),
        _ if items.len() > MOST + 1 => format!(
            "{} {conjunction} {} more",
            items[..MOST].join(", "),
            items.len() - MOST
        ),
        [rest @ .., last] => format!("{} {conjunction} {last}", rest.join(", ")),
    }
}

/// Each one once, in order.
pub(super) fn distinct(mut items: Vec<String>) -> Vec<String> {
    let mut seen = std::collections::HashSet::new();
    items.retain(|item| seen.insert(item.clone()));
    items
}

pub(super) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().map_or(String::new(), |first| {
        first.to_uppercase().chain(letters).collect()
    })
}

impl Graph<'_> {
    /// With its process, if there are several.
    pub(super) fn thread_name(&self, node: usize) -> String {
        let (process, seen) = self.nodes[node];
        let name = Some(&seen.thread.name)
            .filter(|name| !name.is_empty())
            .map(|name| quoted(name));
        let thread = phrase(&[
            "thread",
            &seen.thread.tid.to_string(),
            &name.unwrap_or_default(),
        ]);
        match self.look.processes.len() == 1 {
            true => thread,
            false => format!("{thread} of process {}", process.snapshot.pid),
        }
    }

    pub(super) fn process_name(&self, node: usize) -> String {
        let snapshot = &self.nodes[node].0.snapshot;
        format!("process {} ({})", snapshot.pid, printable(&snapshot.name))
    }

    pub(super) fn party_name(&self, party: Party) -> String {
        match (party, self.threads_of(party)) {
            (Party::Thread { .. }, Some(threads)) => self.thread_name(threads.start),
            (Party::Thread { pid, tid }, None) => format!("thread {tid} of process {pid}"),
            (Party::Process(_), Some(threads)) => self.process_name(threads.start),
            (Party::Process(pid), None) => match self.look.bystanders.get(&pid) {
                Some(name) => format!("process {pid} ({})", printable(name)),
                None => format!("process {pid}"),
            },
            (
                Party::Gone {
                    tid,
                    is_lost_in_fork,
                },
                _,
            ) => {
                let fate = if is_lost_in_fork {
                    "did not survive the fork"
                } else {
                    "has exited"
                };
                match tid {
                    0 => format!("a thread that {fate}"),
                    _ => format!("thread {tid}, which {fate}"),
                }
            }
        }
    }

    /// What `node` waits for, as in "the mutex cache".
    pub(super) fn object_name(&self, node: usize) -> String {
        phrase(&[
            of_kind(self.nodes[node].1.wait.kind).2,
            &self.bare_object_name(node),
        ])
    }

    /// The same without its kind. It may be empty.
    pub(super) fn bare_object_name(&self, node: usize) -> String {
        let wait = &self.nodes[node].1.wait;
        let parties = || {
            wait.parties()
                .map(|party| self.party_name(party))
                .collect::<Vec<_>>()
        };
        match wait.kind {
            Kind::Join | Kind::Child if !wait.needs.is_empty() => listed(&parties(), "or"),
            _ => wait.name.clone().unwrap_or_default(),
        }
    }

    /// As in "waits for the mutex cache".
    pub(super) fn activity(&self, node: usize) -> String {
        phrase(&[
            of_kind(self.nodes[node].1.wait.kind).1,
            &self.object_name(node),
        ])
    }

    /// Who is in `node`'s way, as in "held by thread 7". Each guess is marked.
    pub(super) fn holders(&self, node: usize) -> Option<String> {
        let wait = &self.nodes[node].1.wait;
        let relation = match wait.kind {
            Kind::Join | Kind::Child => return None,
            Kind::PipeRead | Kind::PipeWrite => "its other end is open in",
            Kind::Once => "run by",
            _ => "held by",
        };
        let name = |party: &Party| match self.threads_of(*party) {
            Some(threads)
                if threads == (node..node + 1)
                    && wait.kind.is_lock()
                    && wait.kind != Kind::FileLock =>
            {
                "this thread itself".to_owned()
            }
            _ => self.party_name(*party),
        };
        let needs: Vec<_> = (wait.needs.iter())
            .map(|need| listed(&Vec::from_iter(need.any_of.iter().map(name)), "and"))
            .collect();
        let names = listed(&needs, "and");
        match wait.needs.iter().find_map(|need| need.guess) {
            _ if needs.is_empty() => None,
            Some(reason) if wait.kind.is_lock() => {
                Some(format!("probably {relation} {names} (a guess: {reason})"))
            }
            Some(reason) => Some(format!("{relation} {names} (no proof: {reason})")),
            None => Some(format!("{relation} {names}")),
        }
    }
}
