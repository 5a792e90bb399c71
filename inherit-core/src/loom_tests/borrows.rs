//! The Rust API: checked borrows that outlast their loan, and guards that come back through a proxy.

use loom::cell::UnsafeCell;

use super::actor::{Actor, Part, race};
use super::search::{Search, keep, note};
use crate::raw::{Native, recall_for_exit, without_loans};
use crate::thread::Record;
use crate::{Guard, InheritLock, InheritRwLock, RefMut};

/// Loom fails an execution in which two uses are not ordered.
type Data = UnsafeCell<()>;
type Lock = InheritLock<Data>;

fn touch(data: &Data) {
    data.with_mut(|_| ());
}

fn new_lock() -> &'static Lock {
    keep(Lock::new(Data::new(())))
}

fn me() -> &'static Record {
    Record::current().unwrap()
}

fn has_loan() -> bool {
    !me().loans.is_empty()
}

/// A thread that has the guard from `acquire` when the race begins.
fn holding<G: 'static>(acquire: impl FnOnce() -> G, script: impl FnOnce(G) + 'static) -> Part {
    let (actor, guard) = (Actor::holding(&[]), acquire());
    actor.will(|_| script(guard))
}

/// The borrower's exit handler wakes the lender, so only the ledger is between their uses of the data.
fn use_after_exit(data: RefMut<Data>) {
    recall_for_exit(me());
    touch(&data);
}

fn use_if_free(data: Option<RefMut<Data>>) {
    note("refused", data.is_none());
    note("granted", data.is_some());
    data.inspect(|data| touch(data));
}

#[test]
fn the_borrow_flag_orders_a_borrow_that_outlasts_its_loan() {
    Search::to_depth(2).run(&["refused", "granted"], || {
        let (a, b) = (new_lock(), new_lock());
        let part = |own: &'static Lock, other: &'static Lock| {
            let script = |own: Guard<Data>| {
                let other = other.lock().unwrap();
                if has_loan() {
                    drop(own);
                    use_after_exit(other.borrow_mut());
                } else {
                    use_if_free(own.try_borrow_mut());
                }
            };
            holding(|| own.lock().unwrap(), script)
        };
        race(&[], [part(a, b), part(b, a)]);
    });
}

#[test]
fn the_census_orders_a_borrow_that_outlasts_its_loan() {
    Search::to_depth(2)
        .racing_polls(1)
        .run(&["refused", "granted"], || {
            let (table, lock) = (keep(InheritRwLock::new(Data::new(()))), new_lock());
            let lender = holding(
                || table.write().unwrap(),
                |writer| {
                    let _other = lock.lock().unwrap();
                    if !has_loan() {
                        use_if_free(writer.try_borrow_mut());
                    }
                },
            );
            let borrower = holding(
                || lock.lock().unwrap(),
                |conveyor| {
                    let writer = table.write().unwrap();
                    if has_loan() {
                        drop(conveyor);
                        use_after_exit(writer.borrow_mut());
                    }
                },
            );
            race(&[], [lender, borrower]);
        });
}

/// Two threads close a cycle, and the borrower waits. Each section uses data outside the lock, which no
/// guard knows of. Only the first thread releases its own lock early, so only its loan is recalled.
fn recalled_cycle(lent: &'static Lock, section: &'static Data) -> [Part; 2] {
    let conveyor = new_lock();
    let borrower = holding(
        || conveyor.lock().unwrap(),
        |conveyor| {
            let _guard = lent.lock().unwrap();
            note("recall", has_loan());
            touch(section);
            drop(conveyor);
            // SAFETY: no guard is used while the loans are returned.
            unsafe { without_loans::<Native, _>(|| ()) };
            touch(section);
        },
    );
    let lender = holding(
        || lent.lock().unwrap(),
        |_guard| {
            drop(conveyor.lock().unwrap());
            touch(section);
        },
    );
    [lender, borrower]
}

#[test]
fn a_recalled_guard_excludes_its_lender() {
    Search::to_depth(2).run(&["recall"], || {
        let lent = new_lock();
        race(&[], recalled_cycle(lent, keep(Data::new(()))));
        assert!(!lent.is_locked());
    });
}

#[test]
fn a_recalled_guard_excludes_a_newcomer() {
    Search::to_depth(1).run(&["recall"], || {
        let (lent, section) = (new_lock(), keep(Data::new(())));
        let [lender, borrower] = recalled_cycle(lent, section);
        let newcomer = Actor::holding(&[]).will(|_| {
            let _guard = lent.lock().unwrap();
            touch(section);
        });
        race(&[], [lender, borrower, newcomer]);
        assert!(!lent.is_locked());
    });
}
