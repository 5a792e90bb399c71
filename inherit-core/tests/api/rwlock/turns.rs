//! Neither readers nor writers starve.

use super::*;

#[test]
fn a_new_reader_waits_behind_a_queued_writer() {
    watched(|| {
        let lock = rwlock();
        let first = read(lock);
        let writer = blocked(move || write(lock).set(1));
        let newcomer = blocked(move || read(lock).get());
        drop(first);
        assert_eq!(newcomer.join(), 1);
        writer.join();
    });
}

#[test]
fn a_second_read_enters_ahead_of_a_queued_writer() {
    watched(|| {
        let lock = rwlock();
        let first = read(lock);
        let writer = blocked(move || write(lock).set(1));
        let (second, third) = (read(lock), lock.try_read().unwrap());
        drop((first, third));
        writer.expect_asleep();
        assert_eq!((second.get(), loans()), (0, 0));
        drop(second);
        writer.join();
    });
}

#[test]
fn queued_readers_go_before_the_next_writer() {
    watched(|| {
        let lock = rwlock();
        let first = write(lock);
        let readers = [(); 3].map(|()| blocked(move || read(lock).get()));
        let writer = blocked(move || write(lock).set(1));
        drop(first);
        write(lock).set(2);
        assert_eq!(readers.map(Sleeper::join), [0; 3]);
        writer.join();
    });
}

#[test]
fn a_writer_that_gives_up_lets_in_the_readers_behind_it() {
    watched(|| {
        let lock = rwlock();
        let _first = read(lock);
        let writer = thread::spawn(move || lock.try_write_for(25 * BRIEF).is_err());
        elsewhere(|| {
            while !writer.is_finished() {
                drop(read(lock));
            }
        });
        assert!(writer.join().unwrap());
    });
}

#[test]
fn waiters_on_no_cycle_do_not_poll() {
    watched(|| {
        let (lock, [other]) = (rwlock(), locks());
        let holder = write(lock);
        let waiters = [
            blocked(move || drop(read(lock))),
            blocked(move || drop(write(lock))),
        ];
        let before = waiters.each_ref().map(Sleeper::sleeps);
        (0..10).for_each(|_| drop(wait_briefly(hold(other))));
        for (waiter, before) in waiters.iter().zip(before) {
            assert!(waiter.sleeps() <= before + 1);
        }
        drop(holder);
        waiters.into_iter().for_each(Sleeper::join);
    });
}
