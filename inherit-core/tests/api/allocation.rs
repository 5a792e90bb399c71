//! The lock path never calls the allocator, which may itself be built on these locks.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Barrier;

use inherit_core::lock_all;

use crate::support::*;

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });
thread_local!(static FREES: Cell<u64> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        FREES.set(FREES.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

fn allocations(body: impl FnOnce()) -> u64 {
    let before = ALLOCATIONS.get();
    body();
    ALLOCATIONS.get() - before
}

/// Whether dropping `value` frees any memory.
pub fn frees<T>(value: T) -> bool {
    let before = FREES.get();
    drop(value);
    FREES.get() != before
}

#[test]
fn first_use_deep_nesting_sleeps_loans_and_waits_allocate_nothing() {
    watched(|| {
        assert_eq!(allocations(|| drop(std::hint::black_box(Box::new(0)))), 1);
        let (a, b, both_hold_one) = (
            leak(Lock::new(0)),
            leak(Lock::fifo(0)),
            leak(Barrier::new(2)),
        );
        let threads = [(a, b), (b, a)].map(|(own, other)| {
            let many = locks::<1000>();
            std::thread::spawn(move || {
                let count = allocations(|| {
                    drop(many.map(hold));
                    drop(lock_all((many[0], many[1])).unwrap());
                    let _own = hold(own);
                    both_hold_one.wait();
                    drop(wait_briefly(hold(other)));
                });
                assert_eq!(count, 0);
                loans()
            })
        });
        assert!(
            threads
                .map(|thread| thread.join().unwrap())
                .iter()
                .sum::<u64>()
                > 0
        );
    });
}
