//! The reports of every kind of hang other than a cycle of plain mutexes.

use std::os::unix::process::ExitStatusExt;

use inherit_tests::{Ending, Mode, Outcome, Run};
use serde_json::Value;

use crate::{functions, logged, reported};

fn case(name: &str) -> Run {
    Mode::Preload.prepare("preload/hang_reports.c", name)
}

fn rescued(name: &str) -> Run {
    case(name).env("INHERIT_RESCUE_AFTER", "0.02s")
}

/// Each thread of an event as `name role holds access wants>blocker`, with a star for a lender.
fn threads(event: &Value) -> Vec<String> {
    let all = event["threads"].as_array().unwrap();
    let word = |value: &Value| {
        value
            .as_str()
            .filter(|it| !it.is_empty())
            .unwrap_or("-")
            .to_owned()
    };
    let describe = |thread: &Value| {
        let blocker = thread["waits_for"]
            .as_u64()
            .map(|index| &all[index as usize]);
        if thread["access"] == "join" {
            assert_eq!(thread["joins"], blocker.unwrap()["tid"]);
        }
        let (holds, wants) = (&thread["holds"]["symbol"], &thread["wants"]["symbol"]);
        let words = [
            &thread["name"],
            &thread["role"],
            holds,
            &thread["access"],
            wants,
        ];
        let blocker = blocker.map_or("-".into(), |it| word(&it["name"]));
        let star = if thread["lends"] == true { "*" } else { "" };
        format!("{}>{blocker}{star}", words.map(word).join(" "))
    };
    all.iter().map(describe).collect()
}

#[track_caller]
fn assert_in_order(outcome: &Outcome, parts: &[&str]) {
    let mut rest = &*outcome.stderr;
    for part in parts {
        let found = rest.split_once(part);
        rest = found
            .unwrap_or_else(|| panic!("no {part:?} in its place:\n{}", outcome.stderr))
            .1;
    }
}

/// Checks the one deadlock of a run, in the log and on stderr.
#[track_caller]
fn check(run: Run, kind: [&str; 2], members: &[&str], text: &[&str]) -> Value {
    let (outcome, event) = reported(run);
    assert_eq!([&event["hang"], &event["action"]], kind);
    assert_eq!(threads(&event), members);
    assert_eq!(outcome.notices().len(), 1, "{outcome:?}");
    assert_in_order(&outcome, text);
    let lenders = members.iter().filter(|it| it.ends_with('*')).count();
    let intrusions = outcome.stderr.matches("entered the critical section of");
    assert_eq!(intrusions.count(), lenders, "{outcome:?}");
    event
}

const LENT: [&str; 2] = ["cycle", "lend"];
const STUCK: [&str; 2] = ["stuck", "wait"];

#[test]
fn cycle_through_a_join() {
    let members = [
        "ann joined - lock ledger>bob",
        "bob owner ledger join ->ann*",
    ];
    let text = [
        "is being joined\n",
        "wants lock ledger",
        "joins thread ",
        "#0 join_it+",
    ];
    check(case("join"), LENT, &members, &text);
}

#[test]
fn cycle_through_a_once() {
    let members = [
        "ann initialiser setup lock ledger>bob",
        "bob owner ledger once setup>ann*",
    ];
    let text = [
        "initialises once setup",
        "begun at set_up+",
        "waits for once setup",
        "#0 set_up+",
    ];
    check(case("once"), LENT, &members, &text);
}

#[test]
fn cycle_through_a_robust_mutex() {
    let members = [
        "ann owner ledger glibc_mutex sturdy>bob",
        "bob owner sturdy lock ledger>ann*",
    ];
    let text = [
        "(robust or priority-inheritance)",
        "holds lock sturdy",
        "taken at lock_it+",
    ];
    check(case("robust"), LENT, &members, &text);
}

#[test]
fn writer_lends_to_a_reader() {
    let members = [
        "ann owner ledger read table>bob",
        "bob writer table lock ledger>ann*",
    ];
    let text = [
        " for reading\n",
        "#0 read_it+",
        " for writing\n",
        "taken at write_it+",
    ];
    check(case("writer_lends"), LENT, &members, &text);
}

#[test]
fn every_reader_is_named_as_a_lender() {
    for (name, blocker) in [("readers_lend", "ann"), ("paths_merge", "bob")] {
        let (outcome, event) = reported(case(name));
        let mut readers = threads(&event).split_off(1);
        readers.sort();
        let cat = format!("cat reader table lock journal>{blocker}*");
        assert_eq!(readers, ["bob reader table lock ledger>ann*", &cat]);
        assert_in_order(&outcome, &["deadlock of 3 threads", " for writing\n"]);
        for reader in ["bob", "cat"] {
            assert_in_order(&outcome, &[&format!("\"{reader}\", which stays blocked")]);
        }
    }
}

#[test]
fn upgrade_and_overtaking_have_no_lender() {
    let text = [
        "deadlock of 1 thread in ",
        "taken at read_it+",
        "upgraded its hold",
        "but its own",
    ];
    check(
        case("upgrade"),
        LENT,
        &["ann reader table write table>ann"],
        &text,
    );
    let members = [
        "ann reader polite read polite>bob",
        "bob queued_writer polite write polite>ann",
    ];
    let text = [
        "is queued for lock polite",
        "#0 write_it+",
        "overtook the writers",
    ];
    check(case("overtake"), LENT, &members, &text);
}

#[test]
fn cycle_with_nothing_to_lend() {
    let text = ["nothing to lend", "The threads stay blocked"];
    let members = [
        "ann joined - join ->bob",
        "bob joined - join ->cat",
        "cat joined - join ->ann",
    ];
    check(case("joins_alone"), STUCK, &members, &text);
    let members = ["ann initialiser setup once setup>ann"];
    let event = check(case("once_inside_itself"), STUCK, &members, &text);
    assert_eq!(functions(&event, 0)[0], "set_up");
}

const RELOCK: &[&str] = &["ann owner ledger lock ledger>ann"];
const LOST: &[&str] = &["ann owner - lock ledger>-", "- owner ledger nothing ->-"];
const SUSPECTS: [(&str, &[&str], &str, &str); 3] = [
    ("relock", RELOCK, "holds itself", "nested a second hold"),
    ("owner_exited", LOST, "has exited", "took over"),
    ("owner_lost_in_fork", LOST, "during a fork", "took over"),
];

#[test]
fn suspicion_names_the_setting_and_never_aborts() {
    for (name, members, why, _) in SUSPECTS {
        let (outcome, events) = logged(case(name).env("INHERIT_ON_DEADLOCK", "abort"));
        let outcome = outcome.succeeded();
        let text = [
            "inherit: suspected hang in ",
            "#0 lock_it+",
            why,
            "only a suspicion",
            "INHERIT_RESCUE_AFTER=5s",
        ];
        assert_in_order(&outcome, &text);
        assert_eq!(
            (outcome.notices().len(), events.len()),
            (0, 1),
            "{outcome:?}"
        );
        assert_eq!(
            [&events[0]["event"], &events[0]["hang"]],
            ["suspicion", name]
        );
        assert_eq!(threads(&events[0]), members);
    }
}

#[test]
fn cycle_through_a_lock_with_no_known_owner() {
    let (name, why) = ("unknown_owner", "so its owner is not known");
    let (outcome, events) = logged(case(name).env("INHERIT_ON_DEADLOCK", "abort"));
    let text = ["suspected hang in ", why, "INHERIT_RESCUE_AFTER=5s"];
    assert_in_order(&outcome.succeeded(), &text);
    let kinds = events.iter().map(|it| [&it["event"], &it["hang"]]);
    assert_eq!(kinds.collect::<Vec<_>>(), [["suspicion", name]]);
    let members = [
        "ann owner journal lock ledger>bob",
        "bob owner ledger lock journal>ann*",
    ];
    let text = ["deadlock of 2 threads presumed", why, "two now run"];
    check(rescued(name), [name, "lend"], &members, &text);
}

#[test]
fn endless_relock_is_given_up() {
    let (outcome, events) = logged(rescued("endless_relock"));
    let text = [
        "nested a second",
        "stack overflow",
        "The thread stays blocked",
    ];
    assert_in_order(&outcome.succeeded(), &text);
    let deadlocks = events.iter().filter(|it| it["event"] == "deadlock");
    let kinds: Vec<_> = deadlocks.map(|it| [&it["hang"], &it["action"]]).collect();
    assert_eq!(kinds, [["relock", "lend"], ["endless_relock", "wait"]]);
}

#[test]
fn suspicion_is_reported_once_and_not_counted() {
    let (outcome, events) = logged(case("same_suspicion_three_times"));
    let stderr = outcome.succeeded().stderr;
    assert_eq!(
        (stderr.matches("inherit: ").count(), events.len()),
        (1, 1),
        "{stderr}"
    );
}

#[test]
fn rescue_says_what_it_did() {
    for (name, members, why, remedy) in SUSPECTS {
        let text = [
            "deadlock of 1 thread presumed in ",
            why,
            "after 20ms",
            remedy,
        ];
        let event = check(rescued(name), [name, "lend"], members, &text);
        assert_eq!(event["rescue_after"], 0.02);
    }
    let name = "owner_in_condition";
    let members = [
        "ann owner - lock ledger>bob",
        "bob owner ledger condition ready>-*",
    ];
    let text = [
        "waits for condition ready",
        "await_it+",
        "untimed condition wait",
        "borrowed",
    ];
    check(rescued(name), [name, "lend"], &members, &text);
}

#[test]
fn suspicion_and_its_rescue_are_two_reports() {
    let (outcome, events) = logged(case("relock").env("INHERIT_RESCUE_AFTER", "4s"));
    let text = [
        "suspected hang",
        "Once it has lasted 4s",
        "presumed",
        "nested",
    ];
    assert_in_order(&outcome.succeeded(), &text);
    let kinds: Vec<_> = events.iter().map(|event| &event["event"]).collect();
    assert_eq!(kinds, ["suspicion", "deadlock"]);
    assert_ne!(events[0]["id"], events[1]["id"]);
}

#[test]
fn abort_ends_rescues_and_stuck_cycles() {
    for name in [
        "relock",
        "owner_exited",
        "owner_in_condition",
        "joins_alone",
        "upgrade",
    ] {
        let (outcome, events) = logged(rescued(name).env("INHERIT_ON_DEADLOCK", "abort"));
        let aborted =
            matches!(outcome.ending, Ending::Exited(it) if it.signal() == Some(libc::SIGABRT));
        assert!(aborted, "{name}: {outcome:?}");
        assert_in_order(&outcome, &["the program is aborted"]);
        assert_eq!(events[0]["action"], "abort");
    }
}

#[test]
fn wait_withholds_a_rescue() {
    let run = rescued("exit_after_relock").env("INHERIT_ON_DEADLOCK", "wait");
    check(
        run,
        ["relock", "wait"],
        RELOCK,
        &["Nothing was lent", "gdb -p"],
    );
}
