//! A cycle as the preload library's reports get it.

use std::cell::RefCell;
use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use inherit_core::counters;
use inherit_core::raw::{self, Hold, Native, Options, Patience, RawLock, Site};

use crate::support::*;

type Line = Option<(&'static [u8], u32, u32)>;

thread_local! {
    /// The fingerprint of the thread's last loan, and where each member took and wanted its lock.
    static SEEN: RefCell<(u64, Vec<[Line; 2]>)> = RefCell::default();
}

fn note(cycle: &raw::Cycle) {
    let (cycle, mut lines) = (cycle.shared(), Vec::new());
    cycle.for_each_member(|it| lines.push([it.held_on.get(), it.wanted_on.get()]));
    SEEN.set((cycle.fingerprint, lines));
}

/// Takes each of `locks` at its site, and releases them. Says how it got the second.
fn nest(locks: [&RawLock; 2], sites: [Site; 2], between: impl FnOnce()) -> Hold {
    // SAFETY: the locks stay in place while they are held, and have no guards.
    unsafe {
        let acquire =
            |at: usize| locks[at].acquire::<Native>(sites[at], Options::PLAIN, Patience::Forever);
        acquire(0).unwrap();
        between();
        let hold = acquire(1).unwrap();
        for lock in locks {
            RawLock::release(lock, Options::PLAIN).unwrap();
        }
        hold
    }
}

/// Has this thread borrow, and `observer` see that.
fn lend(observer: fn(&raw::Cycle), borrower: [Site; 2], lender: [Site; 2]) {
    // SAFETY: no observer here unwinds or locks. The next test replaces it.
    unsafe { raw::observe_loans(observer) };
    let (conveyor, lent, mut other) = (leak(RawLock::new()), leak(RawLock::new()), None);
    let start = || other = Some(blocked(move || nest([lent, conveyor], lender, || ())));
    assert_eq!(nest([conveyor, lent], borrower, start), Hold::Borrowed);
    other.unwrap().join();
}

#[test]
fn a_rust_site_has_its_line_and_a_code_address_has_none() {
    watched(|| {
        #[track_caller]
        fn here() -> (Site, Line) {
            let place = std::panic::Location::caller();
            (
                Site::here(),
                Some((place.file().as_bytes(), place.line(), place.column())),
            )
        }
        let (held, wanted) = (here(), here());
        let lenders = here();
        lend(note, [held.0, wanted.0], [Site(0x1000), lenders.0]);
        assert_eq!(SEEN.take().1, [[held.1, wanted.1], [None, lenders.1]]);
    });
}

#[test]
fn a_fingerprint_depends_on_every_site_but_not_on_who_borrows() {
    watched(|| {
        let fingerprint = |[a, b, c, d]: [usize; 4]| {
            lend(note, [Site(a), Site(b)], [Site(c), Site(d)]);
            SEEN.take().0
        };
        let sites @ [a, b, c, d] = [0x40_1000, 0x40_2000, 0x40_3000, 0x40_4000];
        let mut all = HashSet::from([fingerprint(sites)]);
        assert!(all.contains(&fingerprint([c, d, a, b])));
        assert!(all.insert(fingerprint([b, a, c, d])));
        for (index, bit) in (0..4).flat_map(|index| (0..12).map(move |bit| (index, bit))) {
            let mut near = sites;
            near[index] ^= 1 << bit;
            assert!(
                all.insert(fingerprint(near)),
                "{near:x?} passes for another cycle"
            );
        }
    });
}

#[test]
fn a_refused_loan_is_not_counted() {
    watched(|| {
        fn refuse(cycle: &raw::Cycle) {
            let stop = || resume_unwind(Box::new(()));
            let _ = catch_unwind(AssertUnwindSafe(|| cycle.shared().refuse(stop)));
        }
        let before = counters();
        lend(refuse, [Site(0); 2], [Site(0); 2]);
        lend(note, [Site(0); 2], [Site(0); 2]);
        assert_eq!(counters().since(before).loans, 1);
    });
}
