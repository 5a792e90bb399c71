//! Who gets a lock next.

use inherit_core::InheritLock;

use crate::support::*;

#[test]
fn a_fifo_lock_serves_in_order_of_arrival() {
    watched(|| {
        for _ in 0..5 {
            let lock = leak(InheritLock::fifo(Vec::new()));
            let guard = hold(lock);
            let arrive = move |rank| hold(lock).borrow_mut().push(rank);
            let waiters = [0, 1, 2, 3, 4, 5].map(|rank| blocked(move || arrive(rank)));
            drop(guard);
            // Unlike an untimed acquire, a try would overtake any sleeper on an ordinary lock.
            lock.try_lock()
                .unwrap_or_else(|_| hold(lock))
                .borrow_mut()
                .push(6);
            waiters.into_iter().for_each(Sleeper::join);
            assert_eq!(*hold(lock).borrow(), [0, 1, 2, 3, 4, 5, 6]);
        }
    });
}

/// A sleeper that is slow to wake may miss the first offer. It then queues, and cannot miss.
#[test]
fn an_overdue_sleeper_is_overtaken_at_most_once() {
    watched(|| {
        for _ in 0..20 {
            let [lock] = locks();
            let mut guard = hold(lock);
            let sleeper = blocked(move || hold(lock).set(1));
            let mut overtakes = 0;
            while guard.get() == 0 {
                assert!(overtakes < 2, "the sleeper was overtaken twice");
                sleeper.expect_asleep();
                // Makes the sleeper overdue.
                std::thread::sleep(BRIEF);
                drop(guard);
                guard = hold(lock);
                overtakes += 1;
            }
            sleeper.join();
        }
    });
}

/// A try takes a lock that is on offer. The sleeper must then not depend on another offer.
#[test]
fn a_sleeper_that_lost_its_offer_is_handed_the_lock() {
    watched(|| {
        for _ in 0..20 {
            let [lock] = locks();
            let guard = hold(lock);
            let sleeper = blocked(move || hold(lock).set(1));
            // Makes the sleeper overdue.
            std::thread::sleep(BRIEF);
            drop(guard);
            if let Some(thief) = lock.try_lock().ok().filter(|guard| guard.get() == 0) {
                sleeper.expect_asleep();
                drop(thief);
                if let Ok(guard) = lock.try_lock() {
                    assert_eq!(guard.get(), 1, "the sleeper was overtaken twice");
                }
            }
            sleeper.join();
        }
    });
}
