//! Adding and dropping a thread's edge, and telling without the forest lock that it closes no cycle.

use super::{Finding, Fresh, Watch, with};
use crate::frame::Frame;
use crate::request::Patience;
use crate::sys::atomic::{AtomicU32, Ordering::*};
use crate::thread::{Depths, Record, table};
use crate::want::{Access, Request, Target};
use crate::word::LockWord;

/// Threads with an edge that have entries in their [`Holds`](crate::thread::Holds), and those that
/// join. Both are raised before the fence that publishes the edge. After a fork they may be too high.
static HOLDERS: AtomicU32 = AtomicU32::new(0);
static JOINERS: AtomicU32 = AtomicU32::new(0);

/// Adds the caller's edge. `frame` must last until [`leave`]. Unless signal handlers may lock, all
/// that the thread holds is taken to be asleep with it.
pub(crate) fn add_edge(me: &Record, request: Request, frame: Frame, handlers_may_lock: bool) {
    let (holds, joins) = (!me.holds.is_empty(), request.want.access == Access::Join);
    for (count, counts) in [(&HOLDERS, holds), (&JOINERS, joins)] {
        if counts {
            count.fetch_add(1, Relaxed);
        }
    }
    me.edge.counted.set((holds, joins));
    me.edge.frame.set(frame);
    me.edge.options.set(request.options);
    let depths = handlers_may_lock.then(|| Depths {
        stack: me.stack.len(),
        holds: me.holds.entries().len(),
    });
    me.edge.publish(request.want, request.site, depths);
}

/// Drops the caller's edge, if it has one, as soon as no search and no loan depends on it. If a loan
/// does, it first runs `before_waiting`.
pub(crate) fn leave(me: &Record, before_waiting: impl Fn()) {
    if !me.edge.drop_unless_frozen() {
        while !with(|_| me.edge.drop_unless_pinned()) {
            before_waiting();
            me.edge.await_unpinning();
        }
    }
    let (holds, joins) = me.edge.counted.take();
    me.edge.is_cancellable.set(false);
    for (count, counts) in [(&HOLDERS, holds), (&JOINERS, joins)] {
        if counts {
            count.fetch_sub(1, Relaxed);
        }
    }
}

/// The first step of a search, which needs no lock: a request closes no cycle if the owner runs.
pub(crate) fn owner_is_blocked(lock: &LockWord) -> bool {
    let owner = lock.load().owner().and_then(table::find);
    owner.is_some_and(|owner| owner.edge.exists())
}

/// False if the caller's request is certainly on no cycle.
pub(crate) fn may_close_cycle(me: &Record, request: Request) -> bool {
    // SAFETY: the caller keeps alive what it wants.
    match unsafe { request.want.target() } {
        Target::Lock(lock) => owner_is_blocked(lock),
        Target::Signal => false,
        Target::Thread(_) => !me.holds_nothing() || JOINERS.load(Relaxed) > 1,
        Target::RwLock(..) | Target::Foreign(_) | Target::Once => {
            HOLDERS.load(Relaxed) > u32::from(me.edge.counted.get().0)
                || !me.loans.is_empty()
                || (me.holds.find(|entry| entry.address == request.want.address)).is_some()
        }
    }
}

/// [`Forest::look`](super::Forest::look), if it is worth the forest lock.
pub(crate) fn look(me: &'static Record, request: Request, watch: Option<&Watch>) -> Finding {
    if may_close_cycle(me, request) {
        with(|forest| forest.look(me, request, watch))
    } else {
        Finding::Clear
    }
}

/// A borrower may borrow more in a try or a timed acquire: the program had hung already. An untimed
/// acquire borrows in its wait.
pub(crate) fn borrow_at_once(
    me: &'static Record,
    request: Request,
    patience: Patience,
) -> Option<Fresh> {
    if me.loans.is_empty() || me.waiting.get() || matches!(patience, Patience::Forever) {
        return None;
    }
    match look(me, request, None) {
        Finding::Borrowed(loan) => Some(loan),
        _ => None,
    }
}
