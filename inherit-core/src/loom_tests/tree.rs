//! The memory orderings of the HMCS-T tree.

use core::cell::Cell;
use std::rc::Rc;

use loom::cell::UnsafeCell;

use super::search::{Search, note};
use crate::numa::tree::{Level, Seat, Tree};
use crate::sys::model;

/// How one acquire waits.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    Patient,
    /// It gives up as soon as it would spin.
    Hasty,
}
use Round::{Hasty, Patient};

/// A thread's leaf domain, and its acquires.
type Part = (usize, &'static [Round]);

/// The parent of each domain.
type Shape = &'static [Option<usize>];
const FLAT: Shape = &[None];
const TWO_SOCKETS: Shape = &[None, Some(0), Some(0)];
const THREE_LEVELS: Shape = &[None, Some(0), Some(1)];

struct Scene {
    tree: Tree,
    seats: [Seat; 3],
    data: UnsafeCell<()>,
    /// Loom does not see this, so it orders nothing.
    is_held: Cell<bool>,
}

impl Scene {
    fn acquire(&self, seat: &Seat, domain: usize, round: Round) -> bool {
        let was_queued = !seat.is_recycled();
        let mut has_spun = false;
        let mut wait = || {
            has_spun = true;
            if round == Patient {
                loom::thread::yield_now();
            }
            round == Patient
        };
        // SAFETY: each thread has its own seat, which the scene keeps in place.
        let got = unsafe { self.tree.acquire(seat, || domain, &mut wait) };
        note("hand-off", got && has_spun);
        note("timeout", !got);
        note("re-entry", got && was_queued);
        if got {
            assert!(!self.is_held.replace(true), "two threads hold the lock");
        }
        got
    }

    fn use_and_release(&self, seat: &Seat) {
        self.data.with_mut(|_| ());
        self.is_held.set(false);
        // SAFETY: the caller has acquired the lock with `seat`.
        unsafe { self.tree.release(seat) };
        note("impatient release", !seat.is_recycled());
    }

    fn play(&self, seat: &Seat, (domain, rounds): Part) {
        for &round in rounds {
            if self.acquire(seat, domain, round) {
                self.use_and_release(seat);
            }
        }
    }
}

/// One thread holds the lock in the domain `start`, and releases it while the others play `parts`.
fn search(depth: usize, shape: Shape, start: usize, parts: &'static [Part], outcomes: &[&str]) {
    Search::to_depth(depth).run(outcomes, move || {
        model::order_stores();
        let level = |&parent| Level {
            parent,
            threshold: 2,
        };
        let scene = Rc::new(Scene {
            tree: Tree::new(shape.iter().map(level)),
            seats: Default::default(),
            data: UnsafeCell::new(()),
            is_held: Cell::new(false),
        });
        assert!(scene.acquire(&scene.seats[0], start, Patient));
        let spawn = |(&part, index): (&Part, usize)| {
            let scene = Rc::clone(&scene);
            loom::thread::spawn(move || scene.play(&scene.seats[index], part))
        };
        let threads: Vec<_> = parts.iter().zip(1..).map(spawn).collect();
        scene.use_and_release(&scene.seats[0]);
        for thread in threads {
            thread.join().unwrap();
        }
        assert!(
            scene.tree.is_idle() && scene.seats.iter().all(Seat::is_recycled),
            "a node is not recycled"
        );
    });
}

#[test]
fn release_races_a_slow_successor() {
    let outcomes = ["hand-off", "impatient release"];
    search(4, FLAT, 0, &[(0, &[Patient])], &outcomes);
}

#[test]
fn hand_off_within_a_domain() {
    let outcomes = ["hand-off", "impatient release"];
    search(3, TWO_SOCKETS, 1, &[(1, &[Patient, Patient])], &outcomes);
}

#[test]
fn hand_off_through_the_parent() {
    search(3, TWO_SOCKETS, 1, &[(2, &[Patient])], &["hand-off"]);
}

#[test]
fn seat_is_abandoned_and_entered_again() {
    let parts: &[Part] = &[(0, &[Hasty, Hasty, Patient])];
    search(4, FLAT, 0, parts, &["timeout", "re-entry"]);
}

#[test]
fn release_steps_over_an_abandoned_seat() {
    let parts: &[Part] = &[(1, &[Hasty, Patient]), (1, &[Hasty])];
    search(3, TWO_SOCKETS, 1, parts, &["timeout", "re-entry"]);
}

#[test]
fn peer_takes_over_after_a_timeout_at_the_root() {
    let parts: &[Part] = &[(2, &[Hasty]), (2, &[Patient])];
    search(3, THREE_LEVELS, 0, parts, &["timeout", "hand-off"]);
}
