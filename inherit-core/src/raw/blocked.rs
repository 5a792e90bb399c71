//! Waits that cannot borrow: for a thread's end, for an initialisation, and for a signal.

use super::{Host, Options, Site, lifecycle, without_loans};
use crate::forest::{self, Finding, Watch};
use crate::frame::Frame;
use crate::sys::atomic::Ordering::SeqCst;
use crate::sys::futex;
use crate::thread::{Holding, Notice, Record, table};
use crate::want::{Access, Request, Want};

/// Runs `sleep`, which ends when the thread with the kernel's id `thread_id` does.
///
/// Like [`wait_for_once`], this returns the caller's loans for that time, has another thread break
/// the cycle that the wait may close, and does not return while a loan depends on the wait.
///
/// # Safety
/// Other threads may borrow the caller's locks and read its record while `sleep` runs. So `sleep` must
/// only sleep: it must not use a lock, a guard or what they protect, and must not panic.
pub unsafe fn wait_for_thread<H: Host, R>(
    thread_id: u32,
    site: Site,
    sleep: impl FnOnce() -> R,
) -> R {
    let want = Want::new(thread_id as usize, Access::Join);
    // SAFETY: the caller's promise.
    unsafe { without_loans::<H, _>(|| with_edge::<H, _>(want, site, sleep)) }
}

/// Runs `sleep`, which ends when the initialisation at `address` does.
///
/// # Safety
/// As for [`wait_for_thread`].
pub unsafe fn wait_for_once<H: Host, R>(
    address: usize,
    site: Site,
    sleep: impl FnOnce() -> R,
) -> R {
    let want = Want::new(address, Access::Once);
    // SAFETY: the caller's promise.
    unsafe { without_loans::<H, _>(|| with_edge::<H, _>(want, site, sleep)) }
}

/// Runs `sleep`, the untimed sleep of a condition wait that has released its mutex and returned its
/// loans. If the host rescues hangs, the caller's other locks may be lent meanwhile.
///
/// # Safety
/// As for [`wait_for_thread`].
#[inline]
pub unsafe fn wait_for_signal<H: Host, R>(
    address: usize,
    site: Site,
    sleep: impl FnOnce() -> R,
) -> R {
    let holds_a_lock = Record::current().is_some_and(|me| !me.stack.is_empty());
    if H::PATROLS && holds_a_lock && H::rescue_after().is_some() {
        // SAFETY: the caller's promise.
        unsafe { with_edge::<H, _>(Want::new(address, Access::Condition), site, sleep) }
    } else {
        sleep()
    }
}

/// Notes that the thread with this id is about to be cancelled. If that ends its wait, the wait is
/// no longer part of any cycle.
pub fn note_cancel(thread_id: u32) {
    for thread in table::all().filter(|thread| thread.thread_id() == thread_id) {
        thread.is_cancelled.store(true, SeqCst);
    }
}

/// Notes that the caller has begun the initialisation at `address`.
///
/// # Safety
/// The caller must run that initialisation until it calls [`end_once`]. No lock may be at `address`.
pub unsafe fn begin_once<H: Host>(address: usize, site: Site) {
    let entry = Holding::new(address, 0, Access::Once, site, Options::SEMAPHORE);
    lifecycle::current_record::<H>().holds.push(entry);
}

/// Notes that it is about to end that initialisation, well or badly.
///
/// # Safety
/// `address` must be as for [`begin_once`].
pub unsafe fn end_once(address: usize) {
    let Some(me) = Record::current() else { return };
    if let Some((index, _)) = me.holds.find(|entry| entry.is_of(address, 0)) {
        me.holds.remove(index);
    }
}

/// # Safety
/// As for [`wait_for_thread`].
unsafe fn with_edge<H: Host, R>(want: Want, site: Site, sleep: impl FnOnce() -> R) -> R {
    let me = lifecycle::current_record::<H>();
    // A signal handler leaves the edge to the wait that it interrupted, and a loan callback keeps
    // its thread's loans.
    let outer = me.notices.current();
    // A condition wait posts its own notice, or sleeps in the thread library.
    let notice = (want.access != Access::Condition).then(|| Notice::of(want));
    if me.waiting.get() || !me.loans.is_empty() {
        return match notice {
            Some(notice) => with_notice::<H, _>(me, notice, sleep),
            None => sleep(),
        };
    }
    let request = Request::new(want, site, Options::PLAIN);
    let finish = || {
        forest::leave(me, || ());
        me.end_wait();
        me.notices.restore(outer);
    };
    let wait = || {
        notice.inspect(|&notice| me.post(notice));
        me.begin_wait();
        if want.access != Access::Once && H::cancel_is_enabled() {
            // One from before the thread had a record has left no mark.
            H::test_cancel();
            me.edge.is_cancellable.set(true);
        }
        forest::add_edge(me, request, Frame::here(), H::HANDLERS_MAY_LOCK);
        see_cycle_broken::<H>(me, request);
        let result = sleep();
        finish();
        result
    };
    H::guarded(wait, finish)
}

/// Runs `sleep` under `notice`, for a wait that has no clean-up of its own.
pub(super) fn with_notice<H: Host, R>(me: &Record, notice: Notice, sleep: impl FnOnce() -> R) -> R {
    let outer = me.notices.current();
    let finish = || me.notices.restore(outer);
    let wait = || {
        me.post(notice);
        let result = sleep();
        finish();
        result
    };
    H::guarded(wait, finish)
}

/// While the caller is on a cycle its wait cannot end, so it may as well stay here.
fn see_cycle_broken<H: Host>(me: &'static Record, request: Request) {
    let watch = Watch::new();
    loop {
        let finding = forest::look(me, request, Some(&watch));
        if let Finding::Stuck(cycle) = finding {
            return cycle.announce(me);
        }
        watch.note(&finding, me);
        let Some(interval) = watch.interval() else {
            return;
        };
        futex::nap(interval);
        if request.want.access == Access::Join {
            H::test_cancel();
        }
    }
}
