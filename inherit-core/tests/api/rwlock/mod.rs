//! `InheritRwLock`.

mod data;
mod downgrade;
mod forgotten;
mod loans;
mod stress;
mod turns;

use std::sync::mpsc;
use std::thread;

use inherit_core::{InheritRwLock, ReadGuard, WriteGuard};

use crate::support::*;

type RwLock = InheritRwLock<u32>;

fn rwlock() -> &'static RwLock {
    leak(RwLock::new(0))
}

fn read<T>(lock: &InheritRwLock<T>) -> ReadGuard<'_, T> {
    lock.read().unwrap()
}

fn write<T>(lock: &InheritRwLock<T>) -> WriteGuard<'_, T> {
    lock.write().unwrap()
}

/// Runs `acquire`, and checks that this took a loan.
#[track_caller]
fn on_loan<G>(acquire: impl FnOnce() -> G) -> G {
    let before = loans();
    let guard = acquire();
    assert_eq!(loans(), before + 1, "the lock was not lent");
    guard
}

fn elsewhere<R: Send>(body: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(body).join().unwrap())
}

fn is_unused(lock: &RwLock) -> bool {
    elsewhere(|| lock.try_write().is_ok())
}

/// Like [`lender`], for a thread that reads `lock`.
fn reading_lender(lock: &'static RwLock, wants: &'static Lock) -> Sleeper<(u32, bool)> {
    blocked(move || {
        let (reader, _wanted) = (read(lock), hold(wants));
        (reader.get(), reader.was_lent())
    })
}

/// Like [`lender`], for a thread that writes `lock`.
fn writing_lender(lock: &'static RwLock, wants: &'static Lock) -> Sleeper<(u32, bool)> {
    blocked(move || {
        let (writer, _wanted) = (write(lock), hold(wants));
        (writer.get(), writer.was_lent())
    })
}

/// Starts a reader that waits for no lock. The function has it leave, and gives what it last saw.
fn running_reader(lock: &'static RwLock) -> impl FnOnce() -> (u32, bool) {
    let (entered, inside) = mpsc::channel();
    let (leave, told) = mpsc::channel();
    let thread = thread::spawn(move || {
        let reader = read(lock);
        entered.send(()).unwrap();
        told.recv().unwrap();
        (reader.get(), reader.was_lent())
    });
    inside.recv().unwrap();
    move || {
        leave.send(()).unwrap();
        thread.join().unwrap()
    }
}
