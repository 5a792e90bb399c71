//! One distinct deadlock or suspected hang, with names in place of addresses. All its text is printable.

mod graph;
mod outcome;
mod report;
pub(crate) mod words;

use std::collections::HashSet;
use std::iter;

use inherit_words::{Access, Diagnosis, Role};

use crate::escape::{printable, quoted};
use crate::event::{Action, Deadlock, Place, Thread};
use crate::symbols::{Frame, Origin, Symbols, file_name};

/// A ring of up to this many threads is shown whole.
const SHORT_RING: usize = 6;
/// A longer one shows its ends, and threads with new call sites until there are this many.
const MAX_MEMBERS: usize = 16;

/// The first occurrence of a cycle, and how many there were.
pub(crate) struct Story {
    pub program: String,
    pub pid: u64,
    /// Seconds since 1970.
    pub time: u64,
    pub action: Action,
    pub is_suspicion: bool,
    /// Whether an earlier story has the same threads, as a suspicion has before its rescue.
    pub is_sequel: bool,
    pub diagnosis: Diagnosis,
    /// Whether each thread waits for the next, and for no other.
    pub is_ring: bool,
    /// The threads that are shown: the borrower, the lender, some others, and the last.
    pub members: Vec<Member>,
    /// How to get the lines that the stacks lack.
    pub hints: Vec<String>,
    pub warnings: Vec<String>,
    pub count: u64,
    pub processes: u64,
}

pub(crate) struct Member {
    pub thread: Identity,
    pub role: Role,
    pub holds: Option<Object>,
    /// Never a wrapper such as `std::mutex::lock`.
    pub held_at: Option<Frame>,
    /// Whether the lock was taken in such a wrapper, so that `held_at` is at best a guess.
    pub is_wrapped: bool,
    pub access: Access,
    pub wants: Option<Object>,
    /// The id of the thread that it joins.
    pub joins: Option<u64>,
    /// Chosen like `held_at`.
    pub asked_at: Option<Frame>,
    pub lends: bool,
    /// The thread that keeps it waiting.
    pub waits_for: Option<Identity>,
    pub leads_to: Option<Link>,
    pub stack: Vec<Frame>,
    /// How many threads are left out between this member and the next.
    pub skipped: usize,
}

/// A lock, a once or a condition.
pub(crate) struct Object {
    pub address: u64,
    pub name: String,
}

/// The way along the waits to the next thread that is shown.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    /// An index into [`Story::members`].
    pub member: usize,
    /// The threads on the way.
    pub hidden: usize,
}

pub(crate) struct Identity {
    /// Zero if unknown.
    pub tid: u64,
    /// In quotes; absent if the thread has no name.
    pub name: Option<String>,
    pub bare_name: String,
}

impl Story {
    pub fn new(deadlock: &Deadlock, is_suspicion: bool, symbols: &mut Symbols) -> Self {
        let (all, shown) = (deadlock.threads.len(), shown(&deadlock.threads));
        let members: Vec<_> = (shown.iter().zip(shown[1..].iter().chain([&all])))
            .map(|(&index, next)| Member {
                leads_to: link(deadlock, index, &shown),
                skipped: next - index - 1,
                ..Member::new(deadlock, index, symbols)
            })
            .collect();
        let stacks: Vec<_> = members.iter().map(|it| &*it.stack).collect();
        let hints = symbols.hints(&stacks);
        let diagnosis = deadlock.diagnosis();
        let waits_for_next = |index| deadlock.blocker(index) == Some((index + 1) % all);
        Self {
            program: printable(file_name(&deadlock.program)),
            pid: deadlock.pid,
            time: deadlock.time,
            action: deadlock.action,
            is_suspicion,
            diagnosis,
            is_ring: diagnosis.lenders <= 1 && (0..all).all(waits_for_next),
            members,
            hints,
            is_sequel: false,
            warnings: symbols.take_warnings(),
            count: 0,
            processes: 0,
        }
    }

    /// Whether the first thread got the lock that it wanted.
    pub fn goes_on(&self) -> bool {
        self.action == Action::Lend && !self.is_suspicion
    }

    /// Roughly the memory that it takes.
    pub fn text_bytes(&self) -> usize {
        let frames = (self.members.iter().flat_map(|member| &member.stack))
            .map(|frame| frame.location.len() + frame.function.as_ref().map_or(0, String::len));
        let locks = (self
            .members
            .iter()
            .flat_map(|it| it.holds.iter().chain(&it.wants)))
        .map(|object| object.name.len());
        let warnings = self.warnings.iter().map(String::len);
        frames.chain(locks).chain(warnings).sum()
    }
}

/// The indexes of the threads that are worth showing, in order.
fn shown(threads: &[Thread]) -> Vec<usize> {
    let (mut shown, mut seen) = (Vec::new(), HashSet::new());
    for (index, thread) in threads.iter().enumerate() {
        let calls = thread.wanted_at.iter().chain(&thread.stack);
        let asked_at: Vec<_> = calls
            .take(thread.distinct_frames.max(1))
            .map(|call| call.address)
            .collect();
        let is_new = seen.insert((thread.held_at.address, asked_at));
        if threads.len() <= SHORT_RING
            || index < 2
            || index == threads.len() - 1
            || (is_new && shown.len() < MAX_MEMBERS)
        {
            shown.push(index);
        }
    }
    shown
}

fn link(deadlock: &Deadlock, from: usize, shown: &[usize]) -> Option<Link> {
    let way = iter::successors(deadlock.blocker(from), |&index| deadlock.blocker(index));
    // The hidden threads may wait in a ring of their own.
    let mut way = way.take(deadlock.threads.len()).enumerate();
    way.find_map(|(hidden, index)| {
        let member = shown.binary_search(&index).ok()?;
        Some(Link { member, hidden })
    })
}

impl Member {
    fn new(deadlock: &Deadlock, index: usize, symbols: &mut Symbols) -> Self {
        let (thread, modules) = (&deadlock.threads[index], &deadlock.modules);
        let calls = thread.calls();
        let mut stack = symbols.stack(modules, calls);
        let named =
            (thread.wanted_at.as_ref()).and_then(|site| symbols.frames(modules, site).pop());
        if named.is_some() {
            drop_runtime(&mut stack);
        }
        let mut object = |place: &Place| {
            (place.address != 0).then(|| Object {
                address: place.address,
                name: symbols.lock_name(modules, place),
            })
        };
        let (holds, wants) = (object(&thread.holds), object(&thread.wants));
        let hold = Some(&thread.held_at).filter(|call| call.address != 0);
        let recorded = hold.and_then(|call| Frame::own(&symbols.frames(modules, call)).cloned());
        let is_wrapped = hold.is_some() && recorded.is_none();
        Self {
            thread: Identity::new(thread),
            role: thread.role,
            holds,
            access: thread.access,
            wants,
            joins: thread.joins,
            held_at: recorded.or_else(|| Some(symbols.probable_hold(modules, hold?, calls)?.0)),
            is_wrapped,
            asked_at: named.or_else(|| Frame::own(&stack).cloned()),
            lends: deadlock.lends(index),
            waits_for: (deadlock.blocker(index)).map(|next| Identity::new(&deadlock.threads[next])),
            leads_to: None,
            stack,
            skipped: 0,
        }
    }
}

/// Drops the frames of the Rust crate, which is linked into its caller, from the top of a stack.
fn drop_runtime(stack: &mut Vec<Frame>) {
    let top = (stack.iter())
        .take_while(|frame| matches!(frame.origin, Origin::Inherit | Origin::Standard));
    let last = top
        .enumerate()
        .filter(|(_, frame)| frame.origin == Origin::Inherit)
        .last();
    stack.drain(..last.map_or(0, |(index, _)| index + 1));
}

impl Identity {
    fn new(thread: &Thread) -> Self {
        Self {
            tid: thread.tid,
            name: (!thread.name.is_empty()).then(|| quoted(&thread.name)),
            bare_name: printable(&thread.name),
        }
    }
}
