//! Passing the turn. The thread that has it is the only one to touch the scheduler.

use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering::*};

use inherit_trace::{MOST_THREADS, Op, Outcome, SITE_DEPTH, Thread};

use crate::model::{Model, Pending, Reply, Request};
use crate::scheduler::Scheduler;
use crate::{glibc, host};

/// The `pthread_t` of the thread that has the turn while it is in the program's code, or else zero.
/// So calls from other threads, from signal handlers of parked ones and from the scheduler itself
/// go to glibc. The kernel clears its page in a forked child.
static HOLDER: AtomicPtr<AtomicU64> = AtomicPtr::new(ptr::null_mut());
static SHARED: Shared = Shared(UnsafeCell::new(None));
/// For each thread, one once it has been given the turn.
static BELLS: [AtomicU32; MOST_THREADS] = [const { AtomicU32::new(0) }; _];

/// How long glibc may take to wind up a thread before the next one runs all the same.
const WINDING_UP_SECONDS: i64 = 1;

struct Shared(UnsafeCell<Option<Turn>>);

// SAFETY: only the thread that has the turn looks inside, and a bell orders it after the last one.
unsafe impl Sync for Shared {}

struct Turn {
    scheduler: Scheduler,
    thread: Thread,
    reply: Reply,
    /// A robust mutex. A thread that has ended holds it until the kernel is done with that thread,
    /// so that what glibc frees meanwhile is freed at the same point of every run.
    leaving: libc::pthread_mutex_t,
    is_leaving: bool,
}

/// # Safety
/// The caller must have the turn, and let go of the result before it passes the turn on.
unsafe fn turn<'a>() -> &'a mut Turn {
    // SAFETY: the caller's promise. There is no turn before `start` has filled it in.
    unsafe { (*SHARED.0.get()).as_mut().unwrap_unchecked() }
}

fn holder() -> Option<&'static AtomicU64> {
    // SAFETY: the pointer is null, or its page stays.
    unsafe { HOLDER.load(Acquire).as_ref() }
}

fn own_handle() -> libc::pthread_t {
    // SAFETY: it has no conditions.
    unsafe { libc::pthread_self() }
}

fn set_holder(handle: libc::pthread_t) {
    if let Some(holder) = holder() {
        holder.store(handle, Relaxed);
    }
}

/// Gives the first turn to the caller, which must be the only thread.
pub(crate) fn start(mut scheduler: Scheduler) {
    let Some(page) = host::map(size_of::<AtomicU64>()) else {
        scheduler.record.refuse("it has run out of memory");
    };
    // SAFETY: the page is ours, zeroes are valid for the mutex and its attributes, and there is no other thread.
    unsafe {
        if libc::madvise(page.as_ptr().cast(), 1, libc::MADV_WIPEONFORK) != 0 {
            scheduler.record.refuse("the kernel lacks MADV_WIPEONFORK");
        }
        scheduler.model.threads[0].handle = own_handle();
        scheduler.record.set_running(0, libc::gettid());
        *SHARED.0.get() = Some(Turn {
            scheduler,
            thread: 0,
            reply: Reply::DONE,
            leaving: std::mem::zeroed(),
            is_leaving: false,
        });
    }
    HOLDER.store(page.as_ptr().cast(), Release);
    set_holder(own_handle());
}

/// A call of the program's, by the thread that has the turn. It stays on that thread.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub(crate) thread: Thread,
    pub(crate) site: u64,
    pub(crate) label: u16,
    _stays: std::marker::PhantomData<*const c_void>,
}

impl Call {
    /// `None` if the call is not ours to control.
    pub(crate) fn begin(site: u64) -> Option<Self> {
        // SAFETY: the holder has the turn.
        (holder()?.load(Relaxed) == own_handle()).then(|| Self::new(unsafe { turn().thread }, site))
    }

    fn new(thread: Thread, site: u64) -> Self {
        Self {
            thread,
            site,
            label: 0,
            _stays: std::marker::PhantomData,
        }
    }

    /// Parks a new thread until its first step.
    pub(crate) fn first(thread: Thread) -> Self {
        let call = Self::new(thread, 0);
        call.park();
        call.resume();
        call
    }

    /// Uses the scheduler, without a step. `body` must not use this call.
    pub(crate) fn with<R>(self, body: impl FnOnce(&mut Scheduler) -> R) -> R {
        set_holder(0);
        // SAFETY: a call has the turn, and nothing can begin another one meanwhile.
        let result = body(unsafe { &mut turn().scheduler });
        set_holder(own_handle());
        result
    }

    pub(crate) fn model<R>(self, body: impl FnOnce(&mut Model) -> R) -> R {
        self.with(|scheduler| body(&mut scheduler.model))
    }

    /// Says that the step just taken turned out to fail.
    pub(crate) fn fail_step(self) {
        self.with(|scheduler| scheduler.record.last_step().outcome = Outcome::Failed);
    }

    /// Takes a step that the model need not know about.
    pub(crate) fn mark(self, op: Op, object: u64) {
        self.step(Request::Plain(op, object));
    }

    pub(crate) fn step(self, request: Request) -> Reply {
        self.step_until(request, None)
    }

    /// Returns once this thread has been chosen, and the model has performed the request.
    pub(crate) fn step_until(self, request: Request, deadline: Option<u64>) -> Reply {
        self.arrive(request, deadline);
        if !self.pass_on() {
            self.park();
        }
        self.resume()
    }

    /// Takes the thread's last step, and gives the turn away for good.
    pub(crate) fn last(self) {
        self.step(Request::Exit);
        set_holder(0);
        // SAFETY: this thread has the turn, and so the mutex. Zeroes are valid attributes.
        unsafe {
            let (turn, mut attributes) = (turn(), std::mem::zeroed());
            if !turn.is_leaving {
                libc::pthread_mutexattr_setrobust(&mut attributes, libc::PTHREAD_MUTEX_ROBUST);
                glibc::pthread_mutex_init(&mut turn.leaving, &attributes);
                turn.is_leaving = glibc::pthread_mutex_lock(&mut turn.leaving) == 0;
            }
        }
        self.pass_on();
    }

    fn arrive(self, request: Request, deadline: Option<u64>) {
        let is_cancellable = host::is_cancellable(request.is_cancellation_point());
        set_holder(0);
        // SAFETY: a call has the turn.
        let scheduler = unsafe { &mut turn().scheduler };
        let mut sites = [0; SITE_DEPTH];
        sites[0] = self.site;
        if scheduler.record.setup.unwinds {
            host::keeping_errno(|| host::add_callers(&mut sites));
        }
        scheduler.arrive(
            self.thread,
            Pending {
                request,
                deadline,
                is_cancellable,
            },
            sites,
            self.label,
        );
    }

    /// Takes the next step. True if it is this thread's own.
    fn pass_on(self) -> bool {
        // SAFETY: this thread has the turn until it rings the bell.
        let turn = unsafe { turn() };
        let Some((next, reply)) = turn.scheduler.step() else {
            return false;
        };
        (turn.thread, turn.reply) = (next, reply);
        if next != self.thread {
            let bell = &BELLS[usize::from(next)];
            // The partner is the swap in `park`.
            bell.store(1, Release);
            host::futex(bell, libc::FUTEX_WAKE, 1);
        }
        next == self.thread
    }

    fn park(self) {
        let bell = &BELLS[usize::from(self.thread)];
        while bell.swap(0, Acquire) == 0 {
            host::futex(bell, libc::FUTEX_WAIT, 0);
        }
        // SAFETY: this thread has the turn now, and so the mutex.
        unsafe {
            let turn = turn();
            let own = &mut turn.scheduler.model.threads[self.thread];
            let id = *own.id.get_or_insert_with(|| libc::gettid());
            turn.scheduler.record.set_running(self.thread, id);
            if turn.is_leaving {
                let mut limit: libc::timespec = std::mem::zeroed();
                libc::clock_gettime(libc::CLOCK_REALTIME, &mut limit);
                limit.tv_sec += WINDING_UP_SECONDS;
                if glibc::pthread_mutex_timedlock(&mut turn.leaving, &limit) == libc::EOWNERDEAD {
                    glibc::pthread_mutex_unlock(&mut turn.leaving);
                    turn.is_leaving = false;
                }
            }
        }
    }

    /// Goes back to the program. A thread cancels itself, so that it only ever unwinds in its turn.
    fn resume(self) -> Reply {
        static CANCEL: glibc::Function = glibc::Function::new("pthread_cancel\0", None);
        type Cancel = unsafe extern "C-unwind" fn(libc::pthread_t) -> i32;
        // SAFETY: this thread has the turn.
        let turn = unsafe { turn() };
        let reply = turn.reply;
        let is_news = std::mem::take(&mut turn.scheduler.model.threads[self.thread].must_be_told);
        set_holder(own_handle());
        if is_news && let Some(cancel) = CANCEL.address() {
            // SAFETY: that is its signature.
            unsafe { std::mem::transmute::<usize, Cancel>(cancel.get())(own_handle()) };
        }
        reply
    }
}
