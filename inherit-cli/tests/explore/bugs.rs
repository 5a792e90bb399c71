//! Everyday bugs that plain runs seldom show.

use crate::subject::{Subject, check, claims_complete, place};
use crate::support::assert_has;

macro_rules! found_replayed_and_repaired {
    ($($name:ident.$extension:ident: $flaw:literal,)*) => {$(
        #[test]
        fn $name() {
            check(concat!(stringify!($name), ".", stringify!($extension)), "", $flaw);
        }
    )*};
}

found_replayed_and_repaired! {
    barrier_skipped.c: "deadlock",
    check_then_act.c: "exit status 3",
    free_at_exit.c: "crash",
    future_under_lock.cpp: "deadlock",
    if_for_while.c: "failed assertion",
    inversion.c: "deadlock",
    lost_wakeup.c: "deadlock",
    many_threads.c: "failed assertion",
    notify_unlocked.cpp: "deadlock",
    once_inversion.c: "deadlock",
    rwlock_upgrade.c: "failed assertion",
    semaphore_pool.c: "deadlock",
    signal_for_broadcast.c: "deadlock",
    sleep_for_join.c: "failed assertion",
    swap_inversion.cpp: "deadlock",
    three_preemptions.c: "failed assertion",
    timeout_race.c: "failed assertion",
}

#[test]
fn an_inversion_under_an_outer_lock_is_cleared_completely() {
    let report = Subject::new("inversion.c").passes("", "./program repaired");
    assert!(claims_complete(&report), "{report}");
}

#[test]
fn a_bound_below_the_bug_finds_nothing_and_claims_no_more() {
    let subject = Subject::new("three_preemptions.c");
    let report = subject.passes("--preemptions 2", "./program");
    assert_has(&report, &["2 preemptions"]);
    assert!(!claims_complete(&report), "{report}");
    subject.finds("--preemptions 3", "./program", "3 preemptions");
}

#[test]
fn a_search_that_runs_out_is_not_complete() {
    let report = Subject::new("many_threads.c").passes("", "./program repaired");
    assert!(!claims_complete(&report), "{report}");
}

#[test]
fn a_sleep_longer_than_the_delay_allowed_orders_threads() {
    Subject::new("sleep_for_join.c").passes("--max-delay 1ms", "./program");
}

#[test]
fn a_plan_shows_the_line_behind_a_std_mutex() {
    let report = Subject::new("swap_inversion.cpp").finds("", "./program", "deadlock");
    assert_has(&report, &[&place("swap_inversion.cpp", "second lock")]);
}
