//! A guard whose loan a wait has returned holds its lock again when the wait ends, used or not.

use std::cell::Cell;
use std::ffi::c_void;
use std::mem::forget;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use inherit_core::numa::Topology;
use inherit_core::*;

use crate::support::*;

fn nap() {
    drop(wait_briefly(hold(&Lock::new(0))));
}

/// A thread that has borrowed `lock` from a lender, and sleeps on a condition until it is resumed. It
/// then runs `after` with the guard that it has not touched.
struct Recalled<R> {
    borrower: Sleeper<R>,
    resumed: &'static (Lock, Condvar),
}

impl<R: Send + 'static> Recalled<R> {
    /// Also gives the lender, which runs `lender` with its guard once the loan is returned.
    fn start<K: Kind + 'static, L: Send + 'static>(
        lock: &'static InheritLock<u32, K>,
        lender: impl FnOnce(Guard<'static, u32, K>) -> L + Send + 'static,
        after: impl FnOnce(Guard<'static, u32, K>) -> R + Send + 'static,
    ) -> (Self, Sleeper<L>) {
        let resumed = leak((Lock::new(0), Condvar::new()));
        let ((send, owner), (woke, is_returned)) = (mpsc::channel(), mpsc::channel());
        let borrower = blocked(move || {
            let conveyor = hold(&resumed.0);
            let lender = blocked(move || {
                let owned = hold(lock);
                drop(hold(&resumed.0));
                woke.send(()).unwrap();
                lender(owned)
            });
            send.send(lender).unwrap();
            let loan = borrow(lock);
            drop(
                resumed
                    .1
                    .wait_while(conveyor, |is_resumed| *is_resumed == 0),
            );
            after(loan)
        });
        is_returned.recv().unwrap();
        borrower.expect_asleep();
        (Self { borrower, resumed }, owner.recv().unwrap())
    }

    fn resume(self) -> Sleeper<R> {
        hold(&self.resumed.0).set(1);
        self.resumed.1.notify_one();
        self.borrower
    }
}

fn every_option() -> [&'static Lock; 4] {
    [
        leak(Lock::new(0)),
        leak(Lock::fifo(0)),
        &**leak(PriorityInheritLock::new(0)),
        &**leak(NumaInheritLock::new(0, &Topology::system().unwrap())),
    ]
}

#[test]
fn an_unused_guard_keeps_others_out_after_the_wait() {
    watched(|| {
        for lock in every_option() {
            let after = move |loan| {
                assert!(!is_free(lock) && lock.is_locked());
                assert!(matches!(lock.lock(), Err(LockError::AlreadyHeld)));
                drop(loan);
            };
            let (recalled, lender) = Recalled::start(lock, drop, after);
            lender.join();
            assert!(is_free(lock) && !lock.is_locked());
            recalled.resume().join();
            assert!(is_free(lock) && !lock.is_locked());
        }
    });
}

#[test]
fn the_wait_ends_only_when_the_lender_has_left() {
    watched(|| {
        for lock in every_option() {
            let (leave, told) = mpsc::channel();
            let lender = move |owned: Guard<u32>| {
                told.recv().unwrap();
                owned.set(1);
            };
            let has_left = leak(AtomicBool::new(false));
            let after =
                move |loan: Guard<u32>| (has_left.load(SeqCst), loan.get(), loan.was_lent());
            let (recalled, lender) = Recalled::start(lock, lender, after);
            let borrower = recalled.resume();
            borrower.expect_asleep();
            has_left.store(true, SeqCst);
            leave.send(()).unwrap();
            assert_eq!((lender.join(), borrower.join()), ((), (true, 1, true)));
        }
    });
}

#[test]
fn the_wait_ends_only_when_a_later_holder_has_left() {
    watched(|| {
        let [lock] = locks();
        let has_left = leak(AtomicBool::new(false));
        let (recalled, lender) = Recalled::start(lock, drop, move |_loan| has_left.load(SeqCst));
        lender.join();
        let later = hold(lock);
        let borrower = recalled.resume();
        borrower.expect_asleep();
        has_left.store(true, SeqCst);
        drop(later);
        assert!(borrower.join());
    });
}

#[test]
fn a_thread_that_waited_from_before_the_loan_is_kept_out_too() {
    watched(|| {
        for lock in every_option() {
            let [wanted] = locks();
            let conveyor = hold(wanted);
            let (owner, order) = (lender(lock, wanted), leak(AtomicU32::new(0)));
            let waiter = blocked(move || (hold(lock), order.fetch_add(1, SeqCst)).1);
            let loan = borrow(lock);
            drop(wait_briefly(conveyor));
            owner.join();
            // The waiter may have had its turn during the wait. If not, it must not have it now.
            if order.load(SeqCst) == 0 {
                waiter.expect_asleep();
                assert_eq!(order.load(SeqCst), 0);
            }
            assert!(!is_free(lock));
            drop(loan);
            waiter.join();
            assert!(is_free(lock));
        }
    });
}

#[test]
fn a_retake_that_closes_a_cycle_is_one_loan_of_the_same_lock() {
    watched(|| {
        let cycle = lending();
        let (send, cycles) = mpsc::channel();
        set_loan_callback(move |cycle| send.send(cycle).unwrap());
        nap();
        clear_loan_callback();
        cycle.loan.set(1);
        assert_eq!(loans(), 2);
        let again = cycles.try_recv().unwrap();
        let address = cycle.lent_lock.address();
        assert_eq!(
            (again.borrower().wants, again.lender().holds),
            (address, address)
        );
        assert_ne!(again.lender().held_at, 0);
        assert_eq!(cycle.finish(), (1, true));
    });
}

#[test]
fn the_lender_learns_of_a_loan_that_is_made_while_the_first_borrower_sleeps() {
    watched(|| {
        let [lock, wanted] = locks();
        let conveyor = hold(wanted);
        let (asked, has_asked) = mpsc::channel();
        let lender = move |owned: Guard<u32>| {
            assert!(owned.was_lent() && !owned.was_lent());
            asked.send(()).unwrap();
            drop(hold(wanted));
            (owned.get(), owned.was_lent())
        };
        let (recalled, lender) = Recalled::start(lock, lender, |loan| loan.get());
        has_asked.recv().unwrap();
        lender.expect_asleep();
        borrow(lock).set(7);
        drop(conveyor);
        assert_eq!((lender.join(), recalled.resume().join()), ((7, true), 7));
    });
}

#[test]
fn a_recursive_lock_comes_back_as_deep_as_it_was() {
    watched(|| {
        let (lock, [wanted]) = (leak(RecursiveInheritLock::recursive(0)), locks());
        let conveyor = hold(wanted);
        let owner = blocked(move || {
            let outer = hold(lock);
            drop(hold(wanted));
            drop(hold(lock));
            outer.set(1);
        });
        let (first, second) = (borrow(lock), hold(lock));
        drop(wait_briefly(conveyor));
        owner.join();
        let third = hold(lock);
        assert_eq!(third.get(), 1);
        for guard in [first, third, second] {
            assert!(!is_free(lock));
            drop(guard);
        }
        assert!(is_free(lock));
    });
}

#[test]
fn an_earlier_borrower_still_keeps_out_the_later_one() {
    watched(|| {
        let [lock, first, second] = locks();
        let conveyor = hold(second);
        let (send, owner) = mpsc::channel();
        let (leave, told) = mpsc::channel();
        let earlier = blocked(move || {
            let _conveyor = hold(first);
            send.send(lender(lock, first)).unwrap();
            let loan = borrow(lock);
            drop(hold(second));
            told.recv().unwrap();
            loan.set(loan.get() + 1);
            loan.was_lent()
        });
        let owner = owner.recv().unwrap();
        earlier.expect_asleep();
        let loan = borrow(lock);
        leave.send(()).unwrap();
        drop(wait_briefly(conveyor));
        assert!(!is_free(lock));
        assert_eq!(loan.get(), 1);
        drop(loan);
        assert_eq!((earlier.join(), owner.join()), (true, (1, true)));
        assert!(is_free(lock));
    });
}

#[test]
fn a_lock_whose_owner_has_released_it_as_a_conveyor_comes_back() {
    watched(|| {
        for lock in every_option() {
            let [lent, wanted] = locks();
            let conveyor = hold(wanted);
            let (send, inner) = mpsc::channel();
            let owner = blocked(move || {
                let flagged = hold(lock);
                send.send(lender(lent, lock)).unwrap();
                let _loan = borrow(lent);
                drop(flagged);
                drop(hold(wanted));
            });
            let inner = inner.recv().unwrap();
            owner.expect_asleep();
            let loan = borrow(lock);
            drop(wait_briefly(conveyor));
            owner.join();
            assert!(!is_free(lock));
            drop(loan);
            inner.join();
            assert!(is_free(lock) && is_free(lent));
        }
    });
}

#[test]
fn a_lock_that_came_back_can_be_waited_with() {
    watched(|| {
        let [lock] = locks();
        let after = move |loan| {
            let mut loan = wait_briefly(loan);
            let (inner, changed) = (Lock::new(0), Condvar::new());
            thread::scope(|scope| {
                let mut guard = hold(&inner);
                scope.spawn(|| {
                    hold(lock).set(2);
                    hold(&inner).set(1);
                    changed.notify_one();
                });
                while guard.get() == 0 {
                    guard = changed.wait_lending(guard, &mut loan).unwrap();
                }
            });
            (is_free(lock), loan.was_lent(), loan.get())
        };
        let (recalled, lender) = Recalled::start(lock, drop, after);
        lender.join();
        assert_eq!(recalled.resume().join(), (false, true, 2));
        assert!(is_free(lock));
    });
}

#[test]
fn a_guard_that_is_forgotten_after_it_came_back_does_not_hold_the_next_lock_there() {
    watched(|| {
        let (mut lock, [wanted]) = (std::sync::Arc::new(Lock::new(0)), locks());
        let (conveyor, shared) = (hold(wanted), lock.clone());
        let owner = blocked(move || drop((hold(&shared), hold(wanted))));
        forget(borrow(&lock));
        drop(wait_briefly(conveyor));
        owner.join();
        assert!(!is_free(&lock));
        *std::sync::Arc::get_mut(&mut lock).unwrap() = Lock::new(1);
        assert!(is_free(&lock));

        let (conveyor, shared) = (hold(wanted), lock.clone());
        let owner = blocked(move || drop((hold(&shared), hold(wanted))));
        let loan = borrow(&lock);
        drop(wait_briefly(conveyor));
        owner.join();
        drop(loan);
        assert!(is_free(&lock));
    });
}

/// Runs `last` on this thread after the runtime's exit handler has done its work.
fn after_exit_handler(last: impl FnOnce() + 'static) {
    type Last = (libc::pthread_key_t, Cell<u32>, Box<dyn FnOnce()>);

    unsafe extern "C" fn put_off(value: *mut c_void) {
        // SAFETY: the value is the box from below, which is taken back once.
        unsafe {
            let (key, rounds, _) = &*value.cast::<Last>();
            if rounds.replace(rounds.get() + 1) < 2 {
                libc::pthread_setspecific(*key, value);
            } else {
                Box::from_raw(value.cast::<Last>()).2();
            }
        }
    }

    let mut key = 0;
    // SAFETY: `put_off` expects this value.
    unsafe {
        assert_eq!(libc::pthread_key_create(&mut key, Some(put_off)), 0);
        let value: Box<Last> = Box::new((key, Cell::new(0), Box::new(last)));
        libc::pthread_setspecific(key, Box::into_raw(value).cast());
    }
}

#[test]
fn the_wait_outlasts_a_lender_that_uses_its_guard_in_a_late_destructor() {
    watched(|| {
        let [lock] = locks();
        let ((arrived, is_late), (leave, told)) = (mpsc::channel(), mpsc::channel());
        let lender = move |owned: Guard<'static, u32>| {
            after_exit_handler(move || {
                arrived.send(()).unwrap();
                told.recv().unwrap();
                owned.set(1);
            });
        };
        let (recalled, lender) = Recalled::start(lock, lender, |loan| loan.get());
        is_late.recv().unwrap();
        let borrower = recalled.resume();
        borrower.expect_asleep();
        leave.send(()).unwrap();
        assert_eq!((lender.join(), borrower.join()), ((), 1));
        assert!(is_free(lock));
    });
}

#[test]
fn a_guard_that_outlives_the_exit_handler_acquires_its_lock_when_it_is_used() {
    watched(|| {
        let [lock] = locks();
        let ((arrived, is_late), (go_on, told)) = (mpsc::channel(), mpsc::channel());
        let after = move |loan: Guard<'static, u32>| {
            after_exit_handler(move || {
                arrived.send(()).unwrap();
                told.recv().unwrap();
                loan.set(loan.get() + 1);
            });
        };
        let (recalled, lender) = Recalled::start(lock, drop, after);
        lender.join();
        let borrower = recalled.resume();
        is_late.recv().unwrap();
        let guard = hold(lock);
        go_on.send(()).unwrap();
        borrower.expect_asleep();
        guard.set(5);
        drop(guard);
        borrower.join();
        assert_eq!(hold(lock).get(), 6);
    });
}

/// No guard is ever used: only a count of the threads that run under each lock shows a fault.
#[test]
fn unused_guards_exclude_under_stress() {
    const LOCKS: usize = 4;
    watchdog(120, || {
        let all = every_option();
        let inside: [AtomicU32; LOCKS] = Default::default();
        let (waits_with_loan, changed) = (AtomicU32::new(0), Condvar::new());
        let run_under = |held: &[(usize, Guard<u32>)]| {
            for (index, _) in held {
                assert_eq!(
                    inside[*index].fetch_add(1, SeqCst),
                    0,
                    "two running holders"
                );
            }
            thread::yield_now();
            held.iter()
                .for_each(|(index, _)| _ = inside[*index].fetch_sub(1, SeqCst));
        };
        let work = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            while waits_with_loan.load(SeqCst) < 300 {
                let (mut order, before) = (Vec::from_iter(0..LOCKS), loans());
                random.shuffle(&mut order);
                let mut held = Vec::new();
                for index in order.into_iter().take(random.usize(2..=LOCKS)) {
                    held.push((index, hold(all[index])));
                    run_under(&held);
                }
                while !held.is_empty() {
                    let (index, guard) = held.swap_remove(random.usize(..held.len()));
                    if random.bool() {
                        waits_with_loan.fetch_add(u32::from(loans() != before), SeqCst);
                        let time = Duration::from_micros(random.u64(..50));
                        held.push((index, changed.wait_timeout(guard, time).unwrap().0));
                    } else {
                        drop(guard);
                    }
                    run_under(&held);
                }
            }
        };
        thread::scope(|scope| (0..5).for_each(|seed| _ = scope.spawn(move || work(seed))));
        assert!(all.iter().all(|lock| is_free(lock)));
    });
}
