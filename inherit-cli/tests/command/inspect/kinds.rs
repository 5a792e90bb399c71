//! Each kind of wait is named, with its object and its holder.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Condvar, Mutex, RwLock, mpsc};
use std::thread;

use super::*;
use crate::support::{assert_frame, assert_has, is_root, source};

/// The threads of `waits.c`.
const WAITS: [(&str, &str, &str, &str); 24] = [
    ("mutex", "mutex", "ledger", "holder"),
    ("timed", "mutex", "ledger", "holder"),
    ("urgent", "mutex", "urgent", "holder"),
    ("robust", "mutex", "robust", "holder"),
    ("read", "rwlock_read", "table", "holder"),
    ("write", "rwlock_write", "table", "holder"),
    ("condition", "condition", "arrival", ""),
    ("semaphore", "semaphore", "tickets", ""),
    ("barrier", "barrier", "gate", ""),
    ("busy spinner", "spinlock", "latch", "holder?"),
    ("once", "once", "setup", "holder?"),
    ("join", "join", "", "holder"),
    ("stdout", "stdio_lock", "stdout", "holder"),
    ("journal", "stdio_lock", "/journal", "holder"),
    ("loader", "loader_lock", "", "holder"),
    ("futex", "futex", "mystery", ""),
    ("empty", "pipe_read", "pipe:[", "process"),
    ("full", "pipe_write", "pipe:[", "process"),
    ("child", "child", "", "process"),
    ("flock", "file_lock", "/locked", "process"),
    ("epoll", "io", "eventpoll", ""),
    ("sleep", "sleep", "", ""),
    ("holder", "signal", "", ""),
    ("busy worker", "running", "", ""),
];

#[test]
fn the_waits_of_glibc_and_the_kernel() {
    for optimisation in ["-O0", "-O2"] {
        let scratch = Scratch::with("waits.c", &[optimisation]);
        let target = Target::start(&scratch, "./waits");
        let hiding = if is_root() && optimisation == "-O2" {
            WITHOUT_DEBUG_FILES
        } else {
            ""
        };
        let threads = Threads::of(&scratch.ok(&format!(
            "{hiding} inherit inspect {} -f json",
            target.pid()
        )));
        for (name, wait, object, holder) in WAITS {
            threads.assert(name, wait, object, holder);
        }
        let text = target.explain(0, "nothing is provably stuck");
        assert_frame(&text, "on_mutex", "waits.c", "ledger is wanted");
        assert_has(
            &text,
            &[
                "the loader's lock",
                "stdio's lock on stdout",
                "compute at",
                "\"fellow\"",
            ],
        );
    }
}

#[test]
fn the_same_waits_under_the_library_with_the_place_of_each_hold() {
    let scratch = Scratch::with("waits.c", &[]);
    let target = Target::start(&scratch, &format!("{} ./waits", under_library()));
    let threads = target.threads();
    for (name, wait, object, holder) in WAITS {
        threads.assert(
            name,
            wait,
            object,
            if name == "once" { "holder" } else { holder },
        );
    }
    let text = target.explain(0, "nothing is provably stuck");
    assert_frame(
        &text,
        "holds ledger, taken at",
        "waits.c",
        "ledger is taken",
    );
    assert_frame(&text, "on_mutex", "waits.c", "ledger is wanted");
}

#[test]
fn a_stripped_static_program_is_read_by_the_shape_of_its_waits() {
    let scratch = Scratch::with("waits.c", &["-static", "-s"]);
    let threads = Target::start(&scratch, "./waits").threads();
    let by_shape = [
        "mutex",
        "urgent",
        "robust",
        "read",
        "write",
        "condition",
        "semaphore",
        "join",
        "stdout",
        "empty",
        "flock",
    ];
    for (name, wait, _, holder) in WAITS.into_iter().filter(|it| by_shape.contains(&it.0)) {
        threads.assert(name, wait, "", holder);
    }
}

#[test]
fn glib_qt_and_futures() {
    let scratch = Scratch::with(
        "libraries.cpp",
        &["-O0", "-l:libglib-2.0.so.0", "-l:libQt5Core.so.5"],
    );
    for start in [String::new(), under_library()] {
        let target = Target::start(&scratch, &format!("{start} ./libraries"));
        let threads = target.threads();
        threads.assert("one", "gmutex", "handle", "other?");
        threads.assert("other", "gmutex", "streams", "one?");
        threads.assert("qt", "qmutex", "logger", "qt?");
        threads.assert("future", "future", "0x", "");
        let text = target.explain(0, "suspected hang");
        assert_has(&text, &["a guess", "not proven"]);
        assert_frame(&text, "GMutex", "libraries.cpp", "GMutex is wanted");
        assert_frame(&text, "C++ future", "libraries.cpp", "future is awaited");
        if !start.is_empty() {
            assert_frame(
                &text,
                "holds session, probably taken at",
                "libraries.cpp",
                "session is taken",
            );
        }
    }
}

#[test]
fn pythons_locks_and_its_gil() {
    let scratch = Scratch::new();
    for start in [String::new(), under_library()] {
        let script = source("interpreter.py");
        let target = Target::start(
            &scratch,
            &format!("{start} /usr/bin/python3 {}", script.display()),
        );
        let threads = target.threads();
        threads.assert("one", "python_lock", "RLock", "other");
        threads.assert("other", "python_lock", "RLock", "one");
        threads.assert("plain", "python_lock", "0x", "");
        threads.assert("gil", "gil", "", "");
        assert_has(&target.explain(1, "deadlock"), &["py-spy dump --pid"]);
    }
}

static COUNTER: Mutex<()> = Mutex::new(());
static TABLE: RwLock<()> = RwLock::new(());
static CHANGED: Condvar = Condvar::new();
static FAST: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
static FAST_TABLE: parking_lot::RwLock<()> = parking_lot::RwLock::new(());

/// The target of the next test.
#[test]
#[ignore = "it never ends"]
fn rust_target() {
    static IS_HELD: AtomicBool = AtomicBool::new(false);
    static STARTED: AtomicU32 = AtomicU32::new(0);
    let jobs: [(&str, fn()); 7] = [
        ("holder", || {
            let _guards = (
                COUNTER.lock(),
                TABLE.write(),
                FAST.lock(),
                FAST_TABLE.write(),
            );
            IS_HELD.store(true, SeqCst);
            thread::sleep(std::time::Duration::from_secs(3600));
        }),
        ("mutex", || drop(COUNTER.lock())),
        ("rwlock", || drop(TABLE.read())),
        ("condvar", || {
            drop(CHANGED.wait(Mutex::new(()).lock().unwrap()))
        }),
        ("fast", || drop(FAST.lock())),
        ("fast table", || drop(FAST_TABLE.read())),
        ("channel", || {
            let (_sender, never) = mpsc::channel::<()>();
            never.recv().unwrap();
        }),
    ];
    for (count, (name, job)) in (1..).zip(jobs) {
        let run = move || {
            STARTED.store(count, SeqCst);
            job();
        };
        thread::Builder::new().name(name.into()).spawn(run).unwrap();
        while STARTED.load(SeqCst) < count || !IS_HELD.load(SeqCst) {
            thread::yield_now();
        }
    }
    println!("\nready");
    thread::sleep(std::time::Duration::from_secs(3600));
}

#[test]
fn rusts_locks_and_parking_lots() {
    let (scratch, program) = (Scratch::new(), std::env::current_exe().unwrap());
    let command = format!("{} --ignored --nocapture rust_target", program.display());
    let threads = Target::start(&scratch, &command).threads();
    threads.assert("mutex", "rust_mutex", "COUNTER", "holder?");
    threads.assert("rwlock", "rust_rwlock", "TABLE", "holder?");
    threads.assert("condvar", "condition", "CHANGED", "");
    threads.assert("fast", "parking_lot_mutex", "FAST", "holder?");
    threads.assert("fast table", "parking_lot_rwlock", "FAST_TABLE", "holder?");
    threads.assert("channel", "channel", "", "");
}
