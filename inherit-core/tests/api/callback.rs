//! The loan callback.

use std::cell::RefCell;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, OnceLock};

use inherit_core::{
    Condvar, Cycle, Guard, InheritRwLock, Recursive, RecursiveInheritLock, Wait,
    clear_loan_callback, counters, set_loan_callback,
};

use crate::support::*;

/// Removes the callback even if the test fails.
struct Listener(Receiver<Cycle>);

impl Drop for Listener {
    fn drop(&mut self) {
        clear_loan_callback();
    }
}

impl Listener {
    fn calls(&self) -> usize {
        self.0.try_iter().count()
    }
}

/// Records each cycle, and then runs `action`.
fn listen(action: impl Fn() + Send + Sync + 'static) -> Listener {
    let (sender, cycles) = mpsc::channel();
    set_loan_callback(move |cycle| {
        sender.send(cycle).unwrap();
        action();
    });
    Listener(cycles)
}

#[test]
fn the_snapshot_goes_round_the_cycle_and_outlives_it() {
    watched(|| {
        let (listener, [a, b, c]) = (listen(|| ()), locks());
        let before = counters();
        let conveyor = hold(a);
        let blocked = [lender(c, a), lender(b, c)];
        // `borrow` also checks that the observer still hears of the loan.
        drop((borrow(b), conveyor));
        for thread in blocked {
            thread.join();
        }

        let cycle = listener.0.try_recv().unwrap();
        let edges = cycle.threads().iter().map(|it| (it.holds, it.wants));
        let expected = [(a, b), (b, c), (c, a)].map(|(x, y)| (x.address(), y.address()));
        assert_eq!(edges.collect::<Vec<_>>(), expected);
        // SAFETY: `gettid` has no preconditions.
        assert_eq!(cycle.borrower().id, unsafe { libc::gettid() } as u32);
        assert_ne!(cycle.lender().id, cycle.borrower().id);
        assert_eq!(cycle.lender().holds, b.address());
        assert_eq!((listener.calls(), counters().since(before).loans), (0, 1));
    });
}

#[test]
fn a_panic_ends_only_that_call() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("so does the payload");
        }
    }
    watched(|| {
        let listener = listen(|| std::panic::panic_any(Bomb));
        for _ in 0..2 {
            let lending = lending();
            lending.loan.set(7);
            assert_eq!(lending.finish(), (7, true));
        }
        assert_eq!(listener.calls(), 2);
    });
}

#[test]
fn a_loan_inside_the_callback_does_not_call_it_again() {
    watched(|| {
        let listener = listen(|| assert_eq!(lending().finish(), (0, true)));
        let [lent, conveyor] = locks();
        let held = hold(conveyor);
        let lender = lender(lent, conveyor);
        drop((hold(lent), held));
        lender.join();
        assert_eq!((listener.calls(), loans()), (1, 2));
    });
}

#[test]
fn a_condition_wait_inside_the_callback_keeps_the_loan() {
    watched(|| {
        let listener = listen(|| drop(wait_briefly(hold(&Lock::new(0)))));
        let lending = lending();
        assert!(matches!(
            lending.lent_lock.try_lock(),
            Err(inherit_core::LockError::AlreadyHeld)
        ));
        lending.loan.set(7);
        assert_eq!((lending.finish(), listener.calls()), ((7, true), 1));
    });
}

#[test]
fn a_callback_may_remove_itself_and_is_then_dropped() {
    watched(|| {
        let token = Arc::new(());
        let kept = Arc::clone(&token);
        let listener = listen(move || {
            clear_loan_callback();
            assert_eq!(Arc::strong_count(&kept), 2);
        });
        lending().finish();
        lending().finish();
        assert_eq!((listener.calls(), Arc::strong_count(&token)), (1, 1));
    });
}

#[test]
fn an_rwlock_may_have_several_lenders_or_none() {
    watched(|| {
        let (listener, lock, [wanted]) = (listen(|| ()), leak(InheritRwLock::new(0)), locks());
        drop((lock.read().unwrap(), lock.write().unwrap()));
        let cycle = listener.0.try_recv().unwrap();
        assert_eq!((cycle.threads().len(), cycle.lenders().count()), (1, 0));
        assert_eq!(cycle.lender(), cycle.borrower());
        assert_eq!(cycle.lender().holds, lock.address());

        let conveyor = hold(wanted);
        let readers = [(); 2].map(|()| blocked(move || drop((lock.read(), hold(wanted)))));
        drop(lock.write().unwrap());
        let cycle = listener.0.try_recv().unwrap();
        assert_eq!(cycle.borrower().wait, Wait::Write);
        let lenders: Vec<_> = cycle.lenders().map(|it| (it.holds, it.wait)).collect();
        assert_eq!(lenders, [(lock.address(), Wait::Lock); 2]);

        let writer = blocked(move || drop(lock.write()));
        drop((lock.read().unwrap(), conveyor));
        let cycle = listener.0.try_recv().unwrap();
        assert_eq!(cycle.lenders().count(), 0);
        assert_eq!(
            (cycle.lender().holds, cycle.lender().wait),
            (lock.address(), Wait::Write)
        );
        readers.into_iter().chain([writer]).for_each(Sleeper::join);
    });
}

#[test]
fn a_lending_wait_keeps_the_hold_that_the_callback_added() {
    static SHARED: RecursiveInheritLock<u32> = RecursiveInheritLock::recursive(0);
    static SIGNAL: Condvar = Condvar::new();
    thread_local!(static KEPT: RefCell<Option<Guard<'static, u32, Recursive>>> = RefCell::default());
    watched(|| {
        let listener = listen(|| KEPT.set(Some(hold(&SHARED))));
        let [first, second, inner] = locks();
        let waiter = blocked(move || {
            let mut outer = (hold(first), hold(second), hold(&SHARED));
            let outer = (&mut outer.0, &mut outer.1, &mut outer.2);
            let _inner = SIGNAL.wait_lending(hold(inner), outer);
            drop(KEPT.take().unwrap());
            // This is a second loan if dropping that guard has returned the first.
            let _again = hold(&SHARED);
            KEPT.take();
        });
        let delay = hold(second);
        SIGNAL.notify_one();
        while is_free(first) {}
        let lender = lender(&SHARED, first);
        drop(delay);
        waiter.join();
        lender.join();
        assert_eq!(listener.calls(), 1);
    });
}

#[test]
fn each_call_has_the_callers_line_and_a_code_address() {
    let is_code = |address: usize| {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        maps.lines()
            .filter(|line| line.contains(" r-xp "))
            .any(|line| {
                let (start, end) = line.split(' ').next().unwrap().split_once('-').unwrap();
                let [start, end] = [start, end].map(|it| usize::from_str_radix(it, 16).unwrap());
                (start..end).contains(&address)
            })
    };
    static CYCLE: OnceLock<(Cycle, [u32; 4])> = OnceLock::new();
    watched(|| {
        let (listener, [a, b]) = (listen(|| ()), locks());
        let (guard, changed) = (hold(b), Condvar::new());
        let (conveyor, waited) = (changed.wait_timeout(guard, BRIEF), line!());
        let lender = blocked(move || {
            let (_owned, owned) = (inherit_core::lock_all([a]), line!());
            let (_wanted, wanted) = (b.lock(), line!());
            (owned, wanted)
        });
        let (loan, borrowed) = (inherit_core::lock_all(vec![a]), line!());
        drop((loan, conveyor));
        let (owned, wanted) = lender.join();
        let lines = [waited, borrowed, owned, wanted];
        CYCLE.set((listener.0.recv().unwrap(), lines)).unwrap();
    });
    let (cycle, lines) = CYCLE.get().unwrap();
    let calls = cycle.threads().iter().flat_map(|it| {
        [
            (it.held_at, it.held_location),
            (it.wanted_at, it.wanted_location),
        ]
    });
    for ((code, location), &line) in calls.zip(lines) {
        assert_eq!(
            location.map(|it| (it.file(), it.line())),
            Some((file!(), line))
        );
        assert!(is_code(code) || !cfg!(target_arch = "x86_64"), "{code:#x}");
    }
}
