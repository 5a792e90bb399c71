//! Deadlocks inside real libraries: each hangs on glibc, and finishes under the command.

use inherit_tests::{Ending, Outcome};

use crate::support::{Scratch, assert_frame, assert_has};

fn rescue(scratch: &Scratch, program: &str) -> Outcome {
    let plain = scratch.prepare(&format!("exec {program}")).expect_hang();
    assert_eq!(plain.finish().ending, Ending::Hung);
    scratch.ok(&format!("inherit run {program}"))
}

#[test]
fn libevent_callbacks_that_write_to_each_other() {
    let scratch = Scratch::with("relay.c", &["-levent_core", "-levent_pthreads"]);
    let outcome = rescue(&scratch, "./relay");
    assert_eq!(outcome.stdout, "relayed 32768 and 32768 bytes intact\n");
    assert_has(&outcome.stderr, &["bufferevent_write", "event_base_loop"]);
    assert_frame(&outcome.stderr, "on_read", "relay.c", "relay writes");
}

#[test]
fn sqlite_connections_that_back_up_into_each_other() {
    let outcome = rescue(&Scratch::with("backup.c", &["-lsqlite3"]), "./backup");
    let copies = "ok\n1000 rows, sum 3503500\nok\n1000 rows, sum 1501500\n";
    assert_eq!(outcome.stdout, copies);
    assert_has(&outcome.stderr, &["sqlite3_backup_init"]);
    assert_frame(&outcome.stderr, "back_up", "backup.c", "backup starts");
}
