//! The model, through its requests.

use inherit_trace::Thread;

use super::Request::{
    Barrier, Cancel, Create, Down, Exit, Join, Lock, Once, OnceDone, Pass, Queue, RwLock, RwUnlock,
    TryDown, TryLock, Unlock, Up,
};
use super::*;

const fn mutex(address: u64) -> Mutex {
    Mutex {
        address,
        kind: Kind::Plain,
        is_robust: false,
        checks_holder: false,
    }
}

const A: Mutex = mutex(8);
const B: Mutex = mutex(16);

impl Model {
    fn of_three(lends: bool) -> Self {
        let mut model = Self::new(lends);
        model.run(0, Create);
        model.run(0, Create);
        model
    }

    /// Whether the request is enabled.
    fn ask(&mut self, thread: Thread, request: Request) -> bool {
        self.arrive(
            thread,
            Pending {
                request,
                deadline: None,
                is_cancellable: request.is_cancellation_point(),
            },
        );
        self.unpinned().any(|it| it.0 == thread) && self.can_go_on(thread)
    }

    fn run(&mut self, thread: Thread, request: Request) -> Reply {
        assert!(self.ask(thread, request), "{request:?}");
        self.perform(thread)
    }

    /// Thread 1 has A and waits for B, which thread 2 has.
    fn inverted(lends: bool) -> Self {
        let mut model = Self::of_three(lends);
        model.run(1, Lock(A));
        model.run(2, Lock(B));
        assert!(!model.ask(1, Lock(B)));
        model
    }
}

#[test]
fn a_cycle_blocks_without_lending() {
    assert!(!Model::inverted(false).ask(2, Lock(A)));
}

#[test]
fn a_conveyor_is_released_with_its_loan() {
    let mut model = Model::inverted(true);
    assert_eq!(model.run(2, TryLock(A)), Reply::BUSY);
    assert_eq!(model.run(2, Lock(A)), Reply::BORROWED);
    model.run(2, Unlock(B));
    assert!(!model.ask(0, Lock(B)) && !model.ask(1, Lock(B)));
    model.run(2, Unlock(A));
    assert!(model.can_go_on(0) && model.can_go_on(1));
    assert!(!model.ask(2, Lock(A)));
}

#[test]
fn acquiring_a_conveyor_again_clears_its_flag() {
    let mut model = Model::inverted(true);
    for request in [Lock(A), Unlock(B), Lock(B), Unlock(A)] {
        model.run(2, request);
    }
    assert!(!model.can_go_on(1));
}

#[test]
fn a_plain_relock_is_never_lent() {
    let mut model = Model::of_three(true);
    model.run(0, Lock(A));
    assert!(!model.ask(0, Lock(A)));
    model.run(1, Unlock(A));
    assert!(model.can_go_on(0));
}

#[test]
fn a_writer_borrows_only_when_every_reader_sleeps_for_it() {
    let mut model = Model::of_three(true);
    model.run(0, Lock(A));
    model.run(1, RwLock(32, Mode::Read));
    model.run(2, RwLock(32, Mode::Read));
    model.ask(1, Lock(A));
    assert!(!model.ask(0, RwLock(32, Mode::Write)));
    model.run(2, RwUnlock(32));
    assert_eq!(model.perform(0), Reply::BORROWED);
}

#[test]
fn only_a_queued_writer_keeps_readers_out() {
    let mut model = Model::of_three(false);
    model.run(0, RwLock(32, Mode::Read));
    assert!(!model.ask(1, RwLock(32, Mode::Write)) && model.ask(2, RwLock(32, Mode::Read)));
    model.run(1, Queue(32));
    assert!(!model.can_go_on(2));
}

#[test]
fn a_join_ends_with_its_thread_or_a_cancellation() {
    let mut model = Model::of_three(false);
    assert!(!model.ask(0, Join(2)) && !model.ask(1, Join(2)));
    model.run(2, Cancel(1));
    assert_eq!(model.perform(1), Reply::CANCELLED);
    model.run(2, Exit);
    assert_eq!(model.perform(0), Reply::DONE);
}

#[test]
fn a_semaphore_counts() {
    let mut model = Model::of_three(false);
    assert!(!model.ask(0, Down(8)));
    model.run(1, Up(8));
    assert_eq!(model.perform(0), Reply::DONE);
    assert_eq!(model.run(1, TryDown(8)), Reply::BUSY);
}

#[test]
fn a_barrier_opens_for_one_round() {
    let mut model = Model::of_three(false);
    model.run(0, Barrier(8, 2));
    assert!(!model.ask(0, Pass(8)));
    assert_eq!(
        model.run(1, Barrier(8, 2)).code,
        libc::PTHREAD_BARRIER_SERIAL_THREAD
    );
    model.run(2, Barrier(8, 2));
    assert!(model.can_go_on(0) && !model.ask(2, Pass(8)));
}

#[test]
fn a_once_holds_others_up_while_it_runs() {
    let mut model = Model::of_three(false);
    model.onces.begin(0, 8);
    assert!(!model.ask(1, Once(8)));
    model.run(0, OnceDone(8));
    assert!(model.can_go_on(1));
}

#[test]
fn only_readers_share_a_section() {
    let mut model = Model::of_three(false);
    for (thread, mode) in [(0, Mode::Read), (1, Mode::Read), (2, Mode::Write)] {
        assert!(!model.sections.is_violated());
        model.run(thread, Request::Enter(8, mode));
    }
    assert!(model.sections.is_violated());
}
