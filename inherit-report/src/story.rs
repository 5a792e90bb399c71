//! One distinct deadlock, with names in place of addresses. All its text is printable.

use std::collections::HashSet;

use crate::escape::{printable, quoted};
use crate::event::{Action, Deadlock, Module, Thread};
use crate::symbols::{Frame, Symbols, file_name};

/// A ring of up to this many threads is shown whole.
const SHORT_RING: usize = 6;
/// A longer one shows its ends, and threads with new call sites until there are this many.
const MAX_MEMBERS: usize = 16;
/// Twice what the library writes.
const MAX_CALLS: usize = 64;

/// The first occurrence of a cycle, and how many there were.
pub(crate) struct Story {
    pub program: String,
    pub pid: u64,
    /// Seconds since 1970.
    pub time: u64,
    pub action: Action,
    /// The length of the whole ring.
    pub threads: usize,
    /// The threads that are shown: the borrower, the lender, some others, and the last.
    pub members: Vec<Member>,
    pub warnings: Vec<String>,
    pub count: u64,
    pub processes: u64,
}

pub(crate) struct Member {
    pub thread: Identity,
    pub holds: String,
    /// The program's own frame if it is known, and not a wrapper such as `std::mutex::lock`.
    pub held_at: Option<Frame>,
    pub wants: String,
    /// Likewise.
    pub asked_at: Option<Frame>,
    /// The owner of the lock that it wants.
    pub waits_for: Identity,
    pub stack: Vec<Frame>,
    /// How many threads are left out between this member and the next.
    pub skipped: usize,
}

pub(crate) struct Identity {
    pub tid: u64,
    /// In quotes; absent if the thread has no name.
    pub name: Option<String>,
}

impl Story {
    pub fn new(deadlock: &Deadlock, symbols: &mut Symbols) -> Self {
        let (ring, modules) = (&deadlock.threads, &deadlock.modules);
        let mut members: Vec<Member> = Vec::new();
        let mut seen = HashSet::new();
        for (index, thread) in ring.iter().enumerate() {
            let asked_at = thread.stack.first().map(|call| call.address);
            let is_new = seen.insert((thread.held_at.address, asked_at));
            let is_shown = ring.len() <= SHORT_RING
                || index < 2
                || index == ring.len() - 1
                || (is_new && members.len() < MAX_MEMBERS);
            match members.last_mut() {
                Some(previous) if !is_shown => previous.skipped += 1,
                _ => {
                    let next = &ring[(index + 1) % ring.len()];
                    members.push(Member::new(thread, next, modules, symbols));
                }
            }
        }
        Self {
            program: printable(file_name(&deadlock.program)),
            pid: deadlock.pid,
            time: deadlock.time,
            action: deadlock.action,
            threads: ring.len(),
            members,
            warnings: symbols.take_warnings(),
            count: 0,
            processes: 0,
        }
    }

    /// Roughly the memory that it takes.
    pub fn text_bytes(&self) -> usize {
        let frames = (self.members.iter().flat_map(|member| &member.stack))
            .map(|frame| frame.location.len() + frame.function.as_ref().map_or(0, String::len));
        let locks = (self.members.iter()).map(|member| member.holds.len() + member.wants.len());
        let warnings = self.warnings.iter().map(String::len);
        frames.chain(locks).chain(warnings).sum()
    }
}

impl Member {
    fn new(thread: &Thread, next: &Thread, modules: &[Module], symbols: &mut Symbols) -> Self {
        let stack: Vec<Frame> = (thread.stack.iter().take(MAX_CALLS))
            .flat_map(|call| symbols.frames(modules, call))
            .collect();
        let held_at = Some(&thread.held_at).filter(|call| call.address != 0);
        Self {
            thread: Identity::new(thread),
            holds: symbols.lock_name(modules, &thread.holds),
            held_at: held_at.and_then(|call| own_frame(&symbols.frames(modules, call))),
            wants: symbols.lock_name(modules, &thread.wants),
            asked_at: own_frame(&stack),
            waits_for: Identity::new(next),
            stack,
            skipped: 0,
        }
    }
}

/// The innermost frame outside the standard library, or else the outermost.
fn own_frame(frames: &[Frame]) -> Option<Frame> {
    let own = frames.iter().find(|frame| !frame.is_standard);
    own.or(frames.last()).cloned()
}

impl Identity {
    fn new(thread: &Thread) -> Self {
        Self {
            tid: thread.tid,
            name: (!thread.name.is_empty()).then(|| quoted(&thread.name)),
        }
    }
}
