//! The start and the end of a run.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering::*};

use inherit_trace::{Board, Op};

use super::threads;
use crate::record::Record;
use crate::scheduler::Scheduler;
use crate::turn::{self, Call};
use crate::{glibc, host, server};

/// The signals that a flaw raises.
const FATAL: [c_int; 7] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGABRT,
    libc::SIGTRAP,
    libc::SIGSYS,
];

static BOARD: AtomicPtr<Board> = AtomicPtr::new(ptr::null_mut());
static QUIT_SITE: AtomicU64 = AtomicU64::new(0);
static MAIN: AtomicUsize = AtomicUsize::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = start;

unsafe extern "C" {
    fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
}

hooks! { call;
    fn exit(status: c_int) -> () {
        quit(call);
        real::exit(status)
    }
    fn quick_exit(status: c_int) -> () {
        call.mark(Op::Quit, 0);
        stop_if_failing(status);
        real::quick_exit(status)
    }
    fn _exit(status: c_int) -> () { exit_at_once(call, status) } else { host::end(status) }
    fn _Exit(status: c_int) -> () { exit_at_once(call, status) } else { host::end(status) }
}

extern "C" fn start() {
    static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
    if HAS_BEGUN.swap(true, Relaxed) {
        return;
    }
    host::keeping_errno(|| {
        super::resolve_all();
        // The unwinder sets itself up with a once, which must not be a step in some runs only.
        host::add_callers(&mut [0]);
        let Some(board) = server::connect() else {
            return;
        };
        BOARD.store(board.as_ptr(), Relaxed);
        // SAFETY: the mapping stays, and during a run the explorer only reads its atomics.
        let record = Record::new(unsafe { &mut *board.as_ptr() });
        if record.setup.stop_at_flaw {
            catch_flaws();
        }
        // SAFETY: the handler takes any argument.
        unsafe { on_exit(after_handlers, ptr::null_mut()) };
        threads::prepare();
        turn::start(Scheduler::new(record));
    });
}

/// Starts the scheduler, if its constructor has not run yet.
pub(super) fn start_early(site: u64) -> Option<Call> {
    start();
    Call::begin(site)
}

/// The board, unless this process is a child of the run, even one that shares its memory.
fn own_board() -> Option<&'static Board> {
    // SAFETY: the mapping stays, and callers touch only what no thread changes, and atomics.
    let (board, process) = unsafe { (BOARD.load(Relaxed).as_ref()?, libc::getpid()) };
    (board.report.process.load(Relaxed) == process).then_some(board)
}

/// Whether this was the main thread's id before the run was forked.
pub(super) fn is_server(id: u32) -> bool {
    id != 0 && own_board().is_some_and(|board| board.server.load(Relaxed).cast_unsigned() == id)
}

fn catch_flaws() {
    // SAFETY: zeroes are a valid action, and the handler has the right signature.
    unsafe {
        for signal in FATAL {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut action);
            if action.sa_sigaction == libc::SIG_DFL {
                action.sa_sigaction = stop_at_signal as *const () as usize;
                action.sa_flags = libc::SA_RESETHAND | libc::SA_ONSTACK;
                libc::sigaction(signal, &action, ptr::null_mut());
            }
        }
    }
}

fn stop_at(flaw: c_int) {
    if let Some(board) = own_board().filter(|board| board.setup.stop_at_flaw) {
        if flaw < 0 {
            host::flush_output();
        }
        board.report.stopped_at.store(flaw, Release);
        host::stop();
    }
}

extern "C" fn stop_at_signal(signal: c_int) {
    stop_at(signal);
    // SAFETY: the default action is back, and ends the process once this handler returns.
    unsafe { libc::raise(signal) };
}

/// Other threads get a last chance here to meet what the exit handlers have destroyed.
extern "C" fn after_handlers(status: c_int, _: *mut c_void) {
    if let Some(call) = Call::begin(QUIT_SITE.load(Relaxed))
        && call.model(|model| model.waiting().next().is_some())
    {
        call.mark(Op::Quit, 0);
    }
    stop_if_failing(status);
}

fn quit(call: Call) {
    call.mark(Op::Quit, 0);
    QUIT_SITE.store(call.site, Relaxed);
}

fn stop_if_failing(status: c_int) {
    if status as u8 != 0 {
        stop_at(-c_int::from(status as u8));
    }
}

fn exit_at_once(call: Call, status: c_int) {
    if own_board().is_some() {
        call.mark(Op::Quit, 0);
        stop_if_failing(status);
    }
    host::end(status)
}

type Main = unsafe extern "C-unwind" fn(c_int, usize, usize) -> c_int;

/// glibc calls `exit` after `main` by a way that no hook sees, so `main` is wrapped.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn __libc_start_main(
    main: usize,
    count: c_int,
    arguments: usize,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
) -> c_int {
    type Start =
        unsafe extern "C-unwind" fn(Main, c_int, usize, usize, usize, usize, usize) -> c_int;
    MAIN.store(main, Relaxed);
    // SAFETY: glibc has this function, with this signature.
    unsafe {
        let start =
            std::mem::transmute::<*mut c_void, Start>(glibc::find(c"__libc_start_main", None));
        start(run_main, count, arguments, a, b, c, d)
    }
}

unsafe extern "C-unwind" fn run_main(count: c_int, arguments: usize, environment: usize) -> c_int {
    let main = MAIN.load(Relaxed);
    // SAFETY: it is the program's `main`.
    let status = unsafe { std::mem::transmute::<usize, Main>(main)(count, arguments, environment) };
    if let Some(call) = Call::begin(main as u64 + 1) {
        quit(call);
    }
    status
}
