//! Who may enter and who is woken, in each state that threads could only reach by a race.

use super::Mode::{Read, Write};
use super::Preference::{Fair, Readers, Writers, WritersNext};
use super::*;

const MANY: Threads = Threads::Many;

fn state(holds: &[Mode], waiters: &[Mode]) -> RwState {
    let held = holds.iter().copied().fold(RwState(0), RwState::with_hold);
    let wait = |state: RwState, &mode| state.with_waiter(mode).unwrap();
    waiters.iter().fold(held, wait)
}

fn word(state: RwState) -> RwWord {
    let word = RwWord::new();
    word.state.store(state.0, Relaxed);
    word
}

#[test]
fn a_quick_read_overtakes_writers_only_beside_another_reader() {
    for (preference, overtakes) in [
        (Readers, true),
        (WritersNext, true),
        (Writers, false),
        (Fair, false),
    ] {
        let enters = |state| word(state).take(Read, preference, MANY);
        assert!(enters(state(&[Read], &[])));
        assert_eq!(enters(state(&[Read], &[Write])), overtakes);
        assert!(!enters(state(&[], &[Write])));
        assert!(!enters(state(&[Read], &[Write, Read])));
        assert!(!enters(state(&[Write], &[])));
        assert!(!enters(state(&[Read], &[]).with(Strangers)));
        assert!(!enters(RwState(CROWDED)));
    }
}

#[test]
fn a_release_is_quick_unless_a_thread_waits() {
    let shared = word(state(&[Read, Read, Read], &[]));
    for left in [2, 1, 0] {
        assert!(shared.give_up(Read, MANY));
        assert_eq!(shared.load().readers(), left);
    }
    assert!(!shared.give_up(Read, MANY));
    for (held, waiter) in [(Read, Write), (Write, Read), (Write, Write)] {
        assert!(!word(state(&[held], &[waiter])).give_up(held, MANY));
    }
}

/// Whether readers are woken, whether a writer is, and whether the lock is kept for the writers.
fn after(ended: Mode, state: RwState, preference: Preference) -> [bool; 3] {
    let (state, wakes) = state.without_hold(ended).settled(preference, Some(ended));
    assert_eq!(
        [state.has(Turn), state.has(Called)],
        [wakes.readers, wakes.writer]
    );
    [wakes.readers, wakes.writer, state.has(Handed)]
}

#[test]
fn the_preference_decides_who_follows_a_writer() {
    let both_wait = state(&[Write], &[Read, Write]);
    assert_eq!(after(Write, both_wait, Readers), [true, true, false]);
    assert_eq!(after(Write, both_wait, WritersNext), [false, true, true]);
    assert_eq!(after(Write, both_wait, Writers), [false, true, true]);
    assert_eq!(after(Write, both_wait, Fair), [true, false, false]);
}

#[test]
fn only_the_last_reader_wakes_a_writer() {
    for preference in [Readers, WritersNext, Writers, Fair] {
        let after = |holds| after(Read, state(holds, &[Write]), preference);
        assert_eq!(after(&[Read, Read]), [false; 3]);
        assert_eq!(after(&[Read]), [false, true, preference != Fair]);
    }
}

#[test]
fn a_full_count_of_waiters_takes_no_more() {
    for (mode, other) in [(Read, Write), (Write, Read)] {
        let full = state(&[], &vec![mode; MOST_WAITING as usize]);
        assert_eq!([full.waiting(mode), full.waiting(other)], [MOST_WAITING, 0]);
        assert!(full.with_waiter(mode).is_none());
        assert_eq!(full.without_waiter(mode).waiting(mode), MOST_WAITING - 1);
        assert!(full.without_waiter(other) == full);
    }
}
