//! Nested monitors: a mailbox inside an office. The clerk waits for mail while in the office, and
//! the courier must enter the office to deliver it. With `Condvar::wait` they would hang.

use inherit_core::{Condvar, InheritLock, OuterGuards};

const LETTERS: u32 = 1000;

#[derive(Default)]
struct Mailbox {
    letters: InheritLock<u32>,
    delivered: Condvar,
}

impl Mailbox {
    fn put(&self) {
        *self.letters.lock().unwrap().borrow_mut() += 1;
        self.delivered.notify_one();
    }

    /// Others may use the `outer` locks while this waits.
    fn take(&self, mut outer: impl OuterGuards) {
        let mut letters = self.letters.lock().unwrap();
        while letters.get() == 0 {
            letters = self.delivered.wait_lending(letters, &mut outer).unwrap();
        }
        *letters.borrow_mut() -= 1;
    }
}

fn main() {
    let (office, mailbox) = (InheritLock::new(()), Mailbox::default());
    let mut visits = 0;
    std::thread::scope(|threads| {
        let mut inside = office.lock().unwrap();
        threads.spawn(|| {
            for _ in 0..LETTERS {
                let _inside = office.lock().unwrap();
                mailbox.put();
            }
        });
        for _ in 0..LETTERS {
            mailbox.take(&mut inside);
            visits += u32::from(inside.was_lent());
        }
    });
    println!("the clerk got {LETTERS} letters, and lent the office {visits} times");
    assert!(visits > 0);
}
