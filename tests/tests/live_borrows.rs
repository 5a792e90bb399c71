//! A debug build warns of a borrow that is live where its thread may block, and no other build does.

use std::process::Command;
use std::time::Duration;

use inherit_core::{Condvar, InheritLock, InheritRwLock, lock_all};

const TEST: &str = "each_live_borrow_is_warned_of_once";
const IS_CHILD: &str = "LIVE_BORROWS_CHILD";

/// Prints the line on which it stands, as one that a warning must name.
macro_rules! faulty {
    ($borrow:expr) => {{
        println!("\nfaulty {}", line!());
        $borrow
    }};
}

fn misuse() {
    let ([log, other], table) = ([0, 0].map(InheritLock::new), InheritRwLock::new(0));
    let (guard, nested) = (log.lock().unwrap(), InheritLock::recursive(0));
    let calls: [&dyn Fn(); 5] = [
        &|| drop((faulty!(guard.borrow_mut()), other.lock())),
        &|| drop((faulty!(guard.borrow()), table.read())),
        &|| {
            let reader = table.read().unwrap();
            drop((faulty!(reader.borrow()), table.write()));
        },
        &|| drop((faulty!(guard.try_borrow()), lock_all((&table, &other)))),
        &|| {
            let (inner, _data) = (other.lock().unwrap(), faulty!(guard.borrow()));
            drop(Condvar::new().wait_timeout(inner, Duration::ZERO));
        },
    ];
    calls.iter().chain(&calls).for_each(|call| call());

    // None of these can block, or has a live borrow when it does.
    drop((
        guard.borrow(),
        other.try_lock(),
        table.try_read_for(Duration::ZERO),
    ));
    drop((nested.lock().unwrap().borrow(), nested.lock()));
    drop((guard.get(), guard.with(|data| *data), other.lock()));
    std::mem::forget(nested.lock().unwrap().borrow_mut());
    drop(other.lock());
}

#[test]
fn each_live_borrow_is_warned_of_once() {
    if std::env::var_os(IS_CHILD).is_some() {
        // SAFETY: `alarm` has no preconditions. It is the watchdog.
        unsafe { libc::alarm(30) };
        return misuse();
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child
        .args([TEST, "--nocapture"])
        .env(IS_CHILD, "1")
        .output()
        .unwrap();
    let [out, warnings] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.success(), "{out}{warnings}");
    let faulty: Vec<_> = out
        .lines()
        .filter_map(|line| line.strip_prefix("faulty "))
        .collect();
    assert_eq!(faulty.len(), 10);
    let expected = if cfg!(debug_assertions) {
        &faulty[..5]
    } else {
        &[]
    };
    assert_eq!(warnings.lines().count(), expected.len(), "{warnings}");
    for (warning, line) in warnings.lines().zip(expected) {
        assert!(
            warning.contains(&format!("the borrow at {}:{line}:", file!())),
            "{warning}"
        );
        assert_eq!(warning.matches(file!()).count(), 2, "{warning}");
    }
}
