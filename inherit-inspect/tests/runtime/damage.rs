//! Memory that is not as the runtime left it.

use std::cell::Cell;

use inherit_core::{InheritLock, InheritRwLock};
use inherit_inspect::runtime::Runtime;

use crate::process::{Process, own_tid};
use crate::rust::start;

#[test]
fn a_process_without_the_note_has_no_runtime() {
    let process = Process::own();
    // The first image is the test itself.
    let runtime = Runtime::read(&process.images()[1..], &process.memory());
    assert!(runtime.unwrap().is_none());
}

#[test]
fn an_unknown_version_is_refused() {
    const NOTE: &[u8] = b"\x04\0\0\0inherit\0";
    let process = Process::own();
    let memory = |address, bytes: &mut [u8]| {
        let is_read = process.memory()(address, bytes);
        if let Some(start) = bytes.windows(NOTE.len()).position(|it| it == NOTE) {
            bytes[start + NOTE.len() + 8] = 77;
        }
        is_read
    };
    let error = Runtime::read(&process.images(), &memory).err().unwrap();
    assert!(error.contains("version 77"), "{error}");
}

#[test]
fn no_damaged_word_makes_the_reader_panic_or_run_on() {
    static LOCK: InheritLock<()> = InheritLock::new(());
    static RWLOCK: InheritRwLock<()> = InheritRwLock::new(());
    /// This takes in all of the layout, and the start of a record.
    const WORDS: usize = 80;
    let process = Process::own();
    let _guards = (LOCK.lock(), RWLOCK.read());
    let waiters = [start(|| drop(LOCK.lock())), start(|| drop(RWLOCK.write()))];
    waiters.iter().for_each(|&tid| _ = process.wait_of(tid));
    let (image, found) = (process.images()[0], Cell::new(0));
    for word in 0..WORDS {
        for value in [0, 1, 3 << 20, 1 << 63, u64::MAX] {
            let memory = |address: u64, bytes: &mut [u8]| {
                let is_read = process.memory()(address, bytes);
                let is_header = address.wrapping_sub(image) < 4096;
                let place = bytes.as_chunks_mut().0.get_mut(word);
                if let Some(place) = place.filter(|_| !is_header || value == 1 << 63) {
                    *place = value.to_ne_bytes();
                }
                is_read
            };
            let Ok(Some(runtime)) = Runtime::read(&[image], &memory) else {
                continue;
            };
            runtime.holds(own_tid(), &memory);
            for awaited in waiters.iter().filter_map(|&tid| runtime.awaited(tid)) {
                found.update(|count| count + runtime.holders(&awaited, &memory).len());
            }
        }
    }
    assert!(found.get() > WORDS, "the damage hid nearly every wait");
}
