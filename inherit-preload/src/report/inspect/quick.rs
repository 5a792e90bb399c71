//! Unwinding again through code that has been unwound before, with hardly a system call.

use std::cell::LazyCell;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::*};
use std::{iter, ptr};

use inherit_core::raw::Frame;

use super::Memory;
use super::unwind::{self, MOST_STEPS, Rule};
use crate::report::sys::{PAGE, is_readable};

/// How many return addresses are remembered. A stack ends at one that finds no room.
const CAPACITY: usize = 4096;
const MOST_PROBES: usize = 32;
/// The key of a slot that is being filled.
const CLAIMED: usize = usize::MAX;

/// What is known of the call before a return address.
#[derive(Clone, Copy, Default)]
pub(in crate::report) struct Call {
    pub(in crate::report) address: usize,
    /// The start of the function that makes it, or zero.
    pub(in crate::report) function: usize,
    /// For a direct call, the same for all calls of one function from one module.
    pub(in crate::report) callee: usize,
    rule: Option<Rule>,
}

/// Written once. The key, which is the return address, comes last.
struct Slot {
    key: AtomicUsize,
    function: AtomicUsize,
    callee: AtomicUsize,
    rule: AtomicU64,
}

static SLOTS: [Slot; CAPACITY] = [const {
    Slot {
        key: AtomicUsize::new(0),
        function: AtomicUsize::new(0),
        callee: AtomicUsize::new(0),
        rule: AtomicU64::new(0),
    }
}; CAPACITY];

/// Opens the process's memory only for a call that is new. That takes the side stack.
pub(in crate::report) struct QuickUnwinder(LazyCell<Memory>);

impl QuickUnwinder {
    pub(in crate::report) fn new() -> Self {
        Self(LazyCell::new(Memory::open))
    }

    /// The calls on the stack of a thread that stands still, up to any signal frame.
    pub(in crate::report) fn calls(&self, frame: Frame) -> impl Iterator<Item = Call> {
        let mut readable = frame.sp / PAGE;
        let mut next = (frame.ip != 0).then(|| unwind::as_if_called(frame));
        let step = move || {
            let frame = next.take()?;
            let call = self.call(frame.ip);
            next = (call.rule).and_then(|rule| rule.apply(frame, |at| load(at, &mut readable)));
            Some(call)
        };
        iter::from_fn(step).take(MOST_STEPS)
    }

    pub(in crate::report) fn call(&self, address: usize) -> Call {
        let probes = (0..MOST_PROBES).map(|probe| &SLOTS[(address % CAPACITY + probe) % CAPACITY]);
        for slot in probes.filter(|_| address != 0 && address != CLAIMED) {
            // Partner: the store in `Slot::fill`.
            match slot.key.load(Acquire) {
                0 => return slot.fill(self.learn(address)),
                key if key == address => return slot.get(address),
                _ => {}
            }
        }
        Call {
            address,
            ..Call::default()
        }
    }

    fn learn(&self, address: usize) -> Call {
        let (function, rule) = unwind::rule_before(&self.0, address).unwrap_or_default();
        let distance = self.0.read::<i32>(address.wrapping_sub(size_of::<i32>()));
        let callee = distance.map_or(0, |it| address.wrapping_add_signed(it as isize));
        Call {
            address,
            function,
            callee,
            rule,
        }
    }
}

impl Slot {
    fn get(&self, address: usize) -> Call {
        Call {
            address,
            function: self.function.load(Relaxed),
            callee: self.callee.load(Relaxed),
            rule: Rule::from_bits(self.rule.load(Relaxed)),
        }
    }

    /// If another thread has taken the slot, the call is learnt again next time.
    fn fill(&self, call: Call) -> Call {
        if self
            .key
            .compare_exchange(0, CLAIMED, Relaxed, Relaxed)
            .is_ok()
        {
            self.function.store(call.function, Relaxed);
            self.callee.store(call.callee, Relaxed);
            self.rule.store(call.rule.map_or(0, Rule::to_bits), Relaxed);
            self.key.store(call.address, Release);
        }
        call
    }
}

/// Reads a word of a stack that may be damaged. `readable` is the number of a page that is there.
fn load(address: usize, readable: &mut usize) -> Option<usize> {
    let page = address / PAGE;
    let is_aligned = address.is_multiple_of(align_of::<usize>());
    (is_aligned && (page == *readable || is_readable(page * PAGE))).then(|| {
        *readable = page;
        // SAFETY: the word lies in one page, which the kernel has just vouched for, or which holds the
        // stack pointer of a thread that stands still.
        unsafe { ptr::with_exposed_provenance::<usize>(address).read_volatile() }
    })
}
