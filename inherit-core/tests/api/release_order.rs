//! Any lock may be released, at any depth, and the release is real at once.

use crate::support::*;

const MANY: usize = 100_000;

fn hold_many_and_release(arrange: impl FnOnce(&mut [usize])) {
    let locks: Vec<_> = (0..MANY).map(|_| Lock::new(0)).collect();
    let mut guards: Vec<_> = locks.iter().map(|lock| Some(hold(lock))).collect();
    let mut order: Vec<_> = (0..MANY).collect();
    arrange(&mut order);
    for batch in order.chunks(MANY / 4) {
        batch.iter().for_each(|&index| guards[index] = None);
        let free = || {
            locks
                .iter()
                .map(|lock| lock.try_lock().is_ok())
                .collect::<Vec<_>>()
        };
        let free = std::thread::scope(|scope| scope.spawn(free).join().unwrap());
        assert!(guards.iter().map(Option::is_none).eq(free));
    }
}

#[test]
fn many_locks_are_released_newest_first() {
    watched(|| {
        hold_many_and_release(<[usize]>::reverse);
    });
}

#[test]
fn many_locks_are_released_oldest_first() {
    watched(|| {
        hold_many_and_release(|_| {});
    });
}

#[test]
fn many_locks_are_released_in_random_order() {
    watched(|| {
        hold_many_and_release(|order| fastrand::Rng::with_seed(1).shuffle(order));
    });
}

#[test]
fn releasing_the_older_lock_wakes_its_waiter() {
    watched(|| {
        let [older, newer] = locks();
        let (first, _second) = (hold(older), hold(newer));
        let waiter = blocked(move || hold(older).get());
        first.set(1);
        drop(first);
        assert_eq!(waiter.join(), 1);
        assert!(!is_free(newer));
    });
}

#[test]
fn hand_over_hand_walkers_keep_their_order_and_never_borrow() {
    watched(|| {
        let list = leak(locks::<1000>());
        let head = hold(list[0]);
        let walk = move || {
            let mut here = hold(list[0]);
            let rank = here.get();
            for next in &list[1..] {
                *here.borrow_mut() += 1;
                here = hold(next);
                assert_eq!(here.get(), rank);
            }
            *here.borrow_mut() += 1;
            loans()
        };
        let walkers = [(); 4].map(|()| blocked(walk));
        drop(head);
        assert_eq!(walkers.map(Sleeper::join), [0; 4]);
    });
}
