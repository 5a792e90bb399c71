//! Probable holders of locks that record none.
//!
//! A holder often has the lock's address at hand, to release it by. The address of a static lock is not
//! worth keeping, but then some function on the holder's stack has named it.

use std::collections::{BTreeSet, HashMap};

use crate::classify::names::{ALLOCATOR, plain};
use crate::image::Image;
use crate::look::{Process, Seen};
use crate::process::{Registers, Snapshot, State, trace};
use crate::unwind::{Activation, code};
use crate::wait::{Kind, Need, Party, Timing};

/// Bounds on the work: the locks that get a guess, the threads that are stopped, and each one's stack.
const MOST_LOCKS: usize = 16;
const MOST_STOPS: usize = 32;
const MOST_STACK: u64 = 32 << 10;
/// A pointer to a structure stands for a lock that lies no deeper in it than this.
const MOST_OFFSET: u64 = 256;

/// Why a thread is taken for a holder, weakest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Clue {
    Alone,
    Container,
    Code,
    Address,
    Acquire,
    Reentry,
}

impl Clue {
    fn reason(self) -> &'static str {
        match self {
            Self::Alone => "the process has no other thread",
            Self::Container => "it refers to the object that contains the lock",
            Self::Code => "a function on its stack has used the lock",
            Self::Address => "it has the lock's address at hand",
            Self::Acquire => "a function on its stack has taken the lock",
            Self::Reentry => "it has entered the code that takes the lock a second time",
        }
    }
}

/// Gives a guessed holder to each steady wait for a lock that has none. Stopping a thread makes it seem
/// to have run, so this comes after the last look.
pub(crate) fn add_holders(process: &mut Process, may_stop: bool) {
    let wants_guess = |seen: &Seen| {
        let wait = &seen.wait;
        let has_holder = wait.kind.is_lock()
            && !matches!(wait.kind, Kind::PythonLock | Kind::Gil | Kind::FileLock);
        has_holder && seen.is_blocked() && wait.needs.is_empty() && wait.address != 0
    };
    let locks: BTreeSet<_> = process
        .threads
        .iter()
        .filter(|it| wants_guess(it))
        .map(|it| it.wait.address)
        .collect();
    if may_stop && !locks.is_empty() {
        read_registers(process);
    }
    let mut named = HashMap::new();
    for lock in locks.into_iter().take(MOST_LOCKS) {
        let Some((holder, clue)) = probable_holder(process, lock, &mut named) else {
            continue;
        };
        let party = Party::Thread {
            pid: process.snapshot.pid,
            tid: process.threads[holder].thread.tid,
        };
        for seen in process
            .threads
            .iter_mut()
            .filter(|it| wants_guess(it) && it.wait.address == lock)
        {
            seen.wait.needs.push(Need {
                guess: Some(clue.reason()),
                ..Need::recorded(party)
            });
        }
    }
}

/// `/proc` shows few registers, and the lock's address may be in another. A futex wait survives a stop.
fn read_registers(process: &mut Process) {
    let is_safe = |seen: &&mut Seen| {
        let in_futex =
            matches!(seen.thread.state, State::InCall(call) if call.number == libc::SYS_futex);
        in_futex && seen.is_blocked() && seen.wait.kind.is_lock()
    };
    for seen in process.threads.iter_mut().filter(is_safe).take(MOST_STOPS) {
        let place = |it: &Registers| (it.0[Registers::STACK], it.0[Registers::CODE]);
        let registers = trace::sample(&process.snapshot, seen.thread.tid);
        if let Some(registers) = registers.filter(|it| place(it) == place(&seen.thread.registers)) {
            seen.stack = process.image.unwinder.walk(&process.snapshot, registers);
        }
    }
}

/// What the code of each call has named so far, and where.
type Named = HashMap<Activation, Vec<(u64, u64)>>;

/// The index of the one thread that is likelier than all others.
fn probable_holder(process: &mut Process, lock: u64, named: &mut Named) -> Option<(usize, Clue)> {
    let name = process.image.name_of(lock);
    let offset = name
        .rsplit_once("+0x")
        .and_then(|(_, hex)| u64::from_str_radix(hex, 16).ok());
    let containers = match offset {
        Some(offset) => Vec::from_iter((offset <= MOST_OFFSET).then(|| lock - offset)),
        // On the heap: an `Arc`, or a structure with a field or two before the lock.
        None if name.starts_with("0x") => [8, 16].map(|it| lock.saturating_sub(it)).to_vec(),
        None => Vec::new(),
    };
    let is_malloc =
        (process.threads.iter()).any(|it| it.wait.address == lock && it.wait.kind == Kind::Malloc);
    let mut ranked = Vec::new();
    for (index, seen) in process.threads.iter().enumerate() {
        let waits = seen.wait.address == lock;
        let mut uses = |call: &Activation| match is_malloc {
            true => (process.image.names(*call).iter())
                .any(|name| ALLOCATOR.contains(&plain(name)))
                .then_some(Clue::Code),
            false => {
                let (_, last) = named_by(&process.snapshot, *call, named)
                    .iter()
                    .rfind(|it| it.0 == lock)?;
                use_at(&process.snapshot, &mut process.image, *last)
            }
        };
        let uses: Vec<_> = seen.stack.calls.iter().map(&mut uses).collect();
        let clue = if waits {
            reentry(seen, &Vec::from_iter(uses.iter().map(Option::is_some)))
        } else {
            let at_hand = values_at_hand(&process.snapshot, seen);
            let mut names_container = |call: &Activation| {
                named_by(&process.snapshot, *call, named)
                    .iter()
                    .any(|it| containers.contains(&it.0))
            };
            let has_container = containers.iter().any(|it| at_hand.contains(it))
                || seen.stack.calls.iter().any(&mut names_container);
            let others = [
                at_hand.contains(&lock).then_some(Clue::Address),
                has_container.then_some(Clue::Container),
            ];
            uses.into_iter().chain(others).max().flatten()
        };
        // One that only joins has often just passed the address on. One that is stuck explains the wait.
        let weight = match seen.wait.kind {
            Kind::Join | Kind::Child => 0,
            kind if kind.is_lock() && seen.wait.timing != Timing::Ends => 2,
            _ => 1,
        };
        ranked.extend(clue.map(|clue| ((weight, clue), index)));
    }
    ranked.sort_unstable();
    match ranked[..] {
        [.., (second, _), (best, _)] if second == best => None,
        [.., ((_, clue), index)] => Some((index, clue)),
        // After a fork, the holder may as well have been left behind.
        [] => {
            let is_own_start = (process.snapshot.live.as_ref()).is_some_and(|live| !live.is_fork);
            let is_alone = matches!(&process.threads[..], [only] if only.wait.is_local);
            (is_own_start && is_alone).then_some((0, Clue::Alone))
        }
    }
}

/// What the code at `address` does with the lock that it has just named, by the function that it calls.
fn use_at(snapshot: &Snapshot, image: &mut Image, address: u64) -> Option<Clue> {
    let mut callees = code::next_callees(&snapshot.memory, address);
    let name = callees.find_map(|callee| image.space.functions(callee).pop());
    let name = name.unwrap_or_default().to_lowercase();
    let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
    let acquires = has(&["lock", "once", "acquire"]);
    (!has(&["unlock", "_init", "destroy"])).then_some(if acquires {
        Clue::Acquire
    } else {
        Clue::Code
    })
}

fn named_by<'a>(snapshot: &Snapshot, call: Activation, named: &'a mut Named) -> &'a [(u64, u64)] {
    let scan = || {
        call.function.map_or(Vec::new(), |start| {
            code::named_addresses(&snapshot.memory, start..call.address)
        })
    };
    named.entry(call).or_insert_with(scan)
}

/// Whether a waiter seems to hold the lock itself. `users` says which of its calls use the lock.
fn reentry(seen: &Seen, users: &[bool]) -> Option<Clue> {
    let calls = &seen.stack.calls;
    let handler = calls.iter().position(|call| call.is_signal_return);
    let is_interrupted_user = handler.is_some_and(|index| users[index..].contains(&true));
    let is_repeated = |(index, call): (usize, &Activation)| {
        let is_same_function =
            |outer: &Activation| outer.function.is_some() && outer.function == call.function;
        calls[index + 1..]
            .iter()
            .any(|outer| is_same_function(outer) && outer.address != call.address)
    };
    // The request is made by the first user or, for a lock on the heap, by one of the innermost calls.
    let request = users.iter().position(|&uses| uses);
    let mut requests = calls
        .iter()
        .enumerate()
        .skip(request.unwrap_or(0))
        .take(request.map_or(6, |_| 1));
    let is_initialiser =
        seen.wait.kind == Kind::Once && users.iter().filter(|&&uses| uses).count() > 1;
    (is_interrupted_user || is_initialiser || requests.any(is_repeated)).then_some(Clue::Reentry)
}

/// The words of a thread's live frames, and the registers that are known in them.
fn values_at_hand(snapshot: &Snapshot, seen: &Seen) -> Vec<u64> {
    let registers = &seen.stack.registers;
    let pointers: Vec<_> = registers
        .iter()
        .filter_map(|it| it.0[Registers::STACK])
        .collect();
    let start = pointers.first().copied().unwrap_or(0);
    let end = pointers
        .iter()
        .copied()
        .filter(|it| it.wrapping_sub(start) <= MOST_STACK)
        .max()
        .unwrap_or(0);
    let words = (start..end)
        .step_by(8)
        .map_while(|at| snapshot.memory.u64(at, 0));
    let preserved = registers
        .iter()
        .flat_map(|it| Registers::PRESERVED.map(|index| it.0[index]));
    preserved.flatten().chain(words).collect()
}
