//! Saved plans, as they come back from other machines and meet changed programs.

use crate::subject::Subject;
use crate::support::assert_has;

fn with_plan() -> Subject {
    let subject = Subject::new("inversion.c");
    subject.finds("", "./program", "deadlock");
    subject
}

#[test]
fn crlf_and_a_byte_order_mark_read_the_same() {
    let subject = with_plan();
    let replay = "inherit replay plan -- ./program";
    let before = subject.says(replay, 1);
    subject.ok(r"sed -i -e 's/$/\r/' -e '1s/^/\xef\xbb\xbf/' plan");
    assert_eq!(subject.says(replay, 1), before);
}

#[test]
fn a_damaged_plan_names_its_line() {
    let subject = with_plan();
    subject.ok("sed -i '9i what is this' plan");
    subject.fails("inherit replay plan -- ./program", 2, "line 9");
}

#[test]
fn a_changed_program_is_said_to_leave_the_plan() {
    let report = with_plan().says("inherit replay plan -- ./program repaired", 2);
    assert_has(&report, &["left the plan at step"]);
}

#[test]
fn the_same_seed_gives_the_same_plan() {
    let subject = Subject::new("many_threads.c");
    let plans = [(); 2].map(|()| {
        subject.finds("--seed 7", "./program", "failed assertion");
        subject.read("plan")
    });
    assert_eq!(plans[0], plans[1]);
}
