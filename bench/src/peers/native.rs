//! Rust locks, each used as its own documentation shows.

use std::cell::RefCell;

use inherit_core::{InheritLock, RecursiveInheritLock};

use super::{Data, Lock, Monitor};

pub type Inherit = InheritLock<Data>;
pub type InheritRecursive = RecursiveInheritLock<Data>;
pub type Std = std::sync::Mutex<Data>;
pub type ParkingLot12 = parking_lot_12::Mutex<Data>;
pub type ParkingLot13 = parking_lot_13::Mutex<Data>;
pub type ParkingLot12Recursive = parking_lot_12::ReentrantMutex<RefCell<Data>>;
pub type ParkingLot13Recursive = parking_lot_13::ReentrantMutex<RefCell<Data>>;

macro_rules! lock {
    ($type:ty, $name:literal, $guard:ty, [$($unwrap:tt)*], [$($ok:tt)*], [$($borrow:tt)*]) => {
        impl Lock for $type {
            const NAME: &'static str = $name;
            type Guard<'a> = $guard;

            #[inline(always)]
            fn lock(&self) -> Self::Guard<'_> {
                self.lock()$($unwrap)*
            }

            #[inline(always)]
            fn try_lock(&self) -> Option<Self::Guard<'_>> {
                self.try_lock()$($ok)*
            }

            #[inline(always)]
            fn with<R>(guard: &mut Self::Guard<'_>, body: impl FnOnce(&mut Data) -> R) -> R {
                body(&mut *guard$($borrow)*)
            }
        }
    };
}

lock!(Inherit, "Rust API", inherit_core::Guard<'a, Data>, [.unwrap()], [.ok()], [.borrow_mut()]);
lock!(InheritRecursive, "Rust API", inherit_core::Guard<'a, Data, inherit_core::Recursive>, [.unwrap()], [.ok()], [.borrow_mut()]);
lock!(Std, "std", std::sync::MutexGuard<'a, Data>, [.unwrap()], [.ok()], []);
lock!(
    ParkingLot12,
    "parking_lot 0.12",
    parking_lot_12::MutexGuard<'a, Data>,
    [],
    [],
    []
);
lock!(
    ParkingLot13,
    "parking_lot 0.13",
    parking_lot_13::MutexGuard<'a, Data>,
    [],
    [],
    []
);
lock!(ParkingLot12Recursive, "parking_lot 0.12", parking_lot_12::ReentrantMutexGuard<'a, RefCell<Data>>, [], [], [.borrow_mut()]);
lock!(ParkingLot13Recursive, "parking_lot 0.13", parking_lot_13::ReentrantMutexGuard<'a, RefCell<Data>>, [], [], [.borrow_mut()]);

macro_rules! monitor {
    ($type:ty, $condition:ty, |$on:ident, $guard:pat_param| $wait:expr) => {
        impl Monitor for $type {
            type Condition = $condition;

            fn wait<'a>($on: &Self::Condition, $guard: Self::Guard<'a>) -> Self::Guard<'a> {
                $wait
            }

            fn signal(condition: &Self::Condition) {
                condition.notify_one();
            }

            fn broadcast(condition: &Self::Condition) {
                condition.notify_all();
            }
        }
    };
}

monitor!(Inherit, inherit_core::Condvar, |on, guard| on
    .wait(guard)
    .unwrap());
monitor!(Std, std::sync::Condvar, |on, guard| on.wait(guard).unwrap());
monitor!(ParkingLot12, parking_lot_12::Condvar, |on, mut guard| {
    on.wait(&mut guard);
    guard
});
monitor!(ParkingLot13, parking_lot_13::Condvar, |on, mut guard| {
    on.wait(&mut guard);
    guard
});
