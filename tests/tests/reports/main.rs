//! What the preload library prints and logs, and the variables that control it.

mod hangs;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus};

use inherit_tests::{Ending, Link, Mode, Outcome, Run, program, stdout_of};
use serde_json::{Value, json};
use tempfile::{NamedTempFile, tempdir};

const SOURCE: &str = "preload/reports.c";
const RECURRING: &str = "two_deadlocks_three_times";

fn case(name: &str) -> Run {
    Mode::Preload.prepare(SOURCE, name)
}

fn events_in(log: &Path) -> Vec<Value> {
    let text = fs::read_to_string(log).unwrap();
    let parse = |line| serde_json::from_str(line).expect(line);
    text.lines().map(parse).collect()
}

fn logged(run: Run) -> (Outcome, Vec<Value>) {
    let log = NamedTempFile::new().unwrap();
    let outcome = run.env("INHERIT_LOG", log.path()).finish();
    (outcome, events_in(log.path()))
}

/// For a run that succeeds, and meets one deadlock.
fn reported(run: Run) -> (Outcome, Value) {
    let (outcome, mut events) = logged(run);
    let outcome = outcome.succeeded();
    events.retain(|event| event["event"] == "deadlock");
    assert_eq!(events.len(), 1, "{outcome:?}");
    (outcome, events.remove(0))
}

/// The frames of a thread that have symbols.
fn functions(event: &Value, thread: usize) -> Vec<&str> {
    let stack = event["threads"][thread]["stack"].as_array().unwrap();
    stack
        .iter()
        .filter_map(|frame| frame["symbol"].as_str())
        .collect()
}

#[test]
fn report_names_threads_locks_and_stacks() {
    let (outcome, event) = reported(case("named"));
    let path = program(SOURCE, Link::Plain).canonicalize().unwrap();
    let ids: Vec<_> = outcome.stdout.split_whitespace().collect();
    let (teller, auditor) = (
        format!("{} \"teller\"", ids[0]),
        format!("{} \"auditor\"", ids[1]),
    );
    let mut lines = outcome.stderr.lines().map(str::trim);
    for start in [
        &format!("inherit: deadlock of 2 threads in {}", path.display()),
        &format!("Thread {teller}"),
        &format!("holds lock ledger+0x0 ({}+0x", path.display()),
        "taken at take_first+0x",
        "wants lock account+0x8 (",
        "#0 take_second+0x",
        "#1 deposit+0x",
        &format!("Thread {auditor}"),
        "holds lock account+0x8 (",
        "taken at take_first+0x",
        "wants lock ledger+0x0 (",
        "#0 take_second+0x",
        "#1 audit+0x",
        &format!("#2 {}+0x", path.display()),
        &format!("Thread {teller} borrowed"),
        &format!("It entered the critical section of thread {auditor}"),
    ] {
        assert!(
            lines.any(|line| line.starts_with(start)),
            "{start}\n{}",
            outcome.stderr
        );
    }
    assert!(!outcome.stderr.contains("libinherit"), "{outcome:?}");

    let heading = ["version", "pid", "action", "program"].map(|key| &event[key]);
    assert_eq!(json!(heading), json!([1, outcome.pid, "lend", path]));
    let [borrower, lender] = [0, 1].map(|index| &event["threads"][index]);
    assert_eq!(
        [borrower, lender].map(|thread| thread["tid"].to_string()),
        ids[..2]
    );
    assert_eq!(borrower["wants"], lender["holds"]);
    assert_eq!(borrower["wants"]["symbol_offset"], "0x8");
}

#[test]
fn offsets_in_a_stripped_binary_resolve_against_the_original() {
    let (original, directory) = (program(SOURCE, Link::Plain), tempdir().unwrap());
    let stripped = directory.path().canonicalize().unwrap().join("a \"b\"");
    stdout_of(
        Command::new("strip")
            .arg(&original)
            .arg("-o")
            .arg(&stripped),
    );
    let (_, event) = reported(Run::new(&stripped).arg("named").preload());
    assert_eq!(functions(&event, 1)[..2], ["take_second", "audit"]);

    let frame = &event["threads"][1]["stack"][2];
    let module = &event["modules"][frame["module"].as_u64().unwrap() as usize];
    let status = stripped.metadata().unwrap();
    let file = ["path", "size", "mtime"].map(|key| &module[key]);
    assert_eq!(json!(file), json!([stripped, status.len(), status.mtime()]));
    let notes = stdout_of(Command::new("readelf").arg("-n").arg(&original));
    let build_id = module["build_id"].as_str().unwrap();
    assert!(
        notes.contains(&format!("Build ID: {build_id}\n")),
        "{notes}"
    );
    assert_eq!(frame.get("symbol"), None);
    let offset = frame["offset"].as_str().unwrap();
    let place = stdout_of(
        Command::new("addr2line")
            .args(["-f", offset, "-e"])
            .arg(original),
    );
    assert!(place.starts_with("actor_main\n"), "{place}");
}

#[test]
fn cycle_through_the_allocator() {
    let (outcome, event) =
        reported(Mode::Preload.prepare("hosts/own_malloc.c", "cycle_through_malloc"));
    assert_eq!(outcome.notices().len(), 1, "{outcome:?}");
    assert!(functions(&event, 0).contains(&"malloc"), "{event}");
}

#[test]
fn sandbox_allows_the_whole_report() {
    let (outcome, event) = reported(Mode::Preload.prepare("hosts/seccomp.c", "deadlock"));
    assert_eq!(outcome.notices().len(), 1, "{outcome:?}");
    assert!(event["threads"][1]["stack"][1].is_object(), "{event}");
}

#[test]
fn names_are_escaped() {
    let (outcome, event) = reported(case("odd_names"));
    assert_eq!(event["threads"][0]["name"], "\"<b>&\\'é");
    assert_eq!(event["threads"][1]["name"], "\x1b[2J\n\u{9b}\u{fffd}\x07");
    for name in [r#" "\"<b>&\\'é""#, r#" "\u{1b}[2J\n\u{9b}\xff\u{7}""#] {
        assert!(outcome.stderr.contains(name), "{}", outcome.stderr);
    }
    assert!(!outcome.stderr.replace('\n', "").contains(char::is_control));
}

#[test]
fn stacks_are_unwound_in_hard_places() {
    for (name, thread, function) in [
        ("small_stack", 0, "deposit"),
        ("pending_cancellation", 0, "deposit"),
        ("in_a_handler", 1, "interrupted"),
        ("lender_holds_the_loader_lock", 1, "list_modules"),
        ("ring", 39, "audit"),
    ] {
        let (outcome, event) = reported(case(name));
        assert!(
            functions(&event, thread).contains(&function),
            "{name}: {event}"
        );
        assert!(outcome.stderr.contains("is returned.\n"), "{outcome:?}");
    }
}

#[test]
fn modules_are_found_before_our_constructor() {
    let report = case("early").finish().succeeded().stderr;
    for part in ["#1 deposit+0x", "#1 audit+0x", "/libc.so.6+0x"] {
        assert!(report.contains(part), "{report}");
    }
}

#[test]
fn damaged_stack_ends_at_the_damage() {
    let (_, event) = reported(case("damaged_stack"));
    for thread in [0, 1] {
        assert_eq!(
            functions(&event, thread),
            ["take_second", "damage_and_take", "damaged"]
        );
        assert_eq!(event["threads"][thread]["stack"].get(3), None);
    }
}

#[test]
fn recurrences_are_counted() {
    let (outcome, events) = logged(case(RECURRING));
    let outcome = outcome.succeeded();
    assert_eq!(
        (outcome.notices().len(), events.len()),
        (2, 6),
        "{outcome:?}"
    );
    for (first, notice) in events.iter().zip(outcome.notices()) {
        let id = first["id"].as_str().unwrap();
        let own = events.iter().filter(|event| event["id"] == id);
        let counts: Vec<_> = own.map(|event| event["count"].as_u64()).collect();
        assert_eq!(counts, [None, Some(2), Some(3)]);
        assert!(notice.contains(id));
        assert!(outcome.stderr.contains(&format!("{id} happened 3 times\n")));
    }
}

#[test]
fn processes_share_a_log_and_count_for_themselves() {
    let (outcome, events) = logged(case("many_processes"));
    let mut counts = BTreeMap::<_, Vec<_>>::new();
    for event in events {
        let count = event["count"].as_u64().unwrap_or(1);
        counts.entry(event["pid"].as_u64()).or_default().push(count);
    }
    let parent = counts.remove(&Some(outcome.succeeded().pid.into()));
    assert_eq!(parent.unwrap(), [1, 2, 3]);
    assert_eq!(counts.into_values().collect::<Vec<_>>(), [[1, 2, 2]; 8]);
}

#[test]
fn each_process_can_have_its_own_log() {
    let directory = tempdir().unwrap();
    let run = case("many_processes").env("INHERIT_LOG", directory.path().join("%p.log"));
    run.finish().succeeded();
    let logs: Vec<_> = directory.path().read_dir().unwrap().flatten().collect();
    assert_eq!(logs.len(), 9);
    for log in logs {
        for event in events_in(&log.path()) {
            assert_eq!(log.file_name(), *format!("{}.log", event["pid"]));
        }
    }
}

#[test]
fn relative_log_survives_chdir_and_closed_descriptors() {
    let directory = tempfile::Builder::new().prefix("%p").tempdir().unwrap();
    let run = Run::new("env").arg("-C").arg(directory.path());
    let run = run.arg(program(SOURCE, Link::Plain)).arg("daemon");
    run.preload().env("INHERIT_LOG", "log").finish().succeeded();
    assert_eq!(events_in(&directory.path().join("log")).len(), 2);
}

#[test]
fn bad_stderr_harms_neither_program_nor_log() {
    for name in ["stderr_closed", "stderr_broken", "stderr_full"] {
        assert_eq!(reported(case(name)).0.stderr, "");
    }
    let (outcome, events) = logged(case("files_at_their_size_limit"));
    assert_eq!((outcome.succeeded().stderr.len(), events.len()), (0, 0));
}

#[test]
fn unwritable_log_gets_one_warning() {
    let directory = tempdir().unwrap();
    for log in [directory.path(), &directory.path().join("missing/log")] {
        let outcome = case(RECURRING).env("INHERIT_LOG", log).finish().succeeded();
        let warning = format!("cannot append to INHERIT_LOG=\"{}\"", log.display());
        assert_eq!(outcome.stderr.matches(&warning).count(), 1, "{outcome:?}");
        assert_eq!(outcome.notices().len(), 2, "{outcome:?}");
    }
}

#[test]
fn listener_takes_the_place_of_stderr_while_it_exists() {
    let listener = NamedTempFile::new().unwrap();
    let path = listener.path().to_owned();
    let run = || logged(case(RECURRING).env("INHERIT_REPORT_TO", &path));
    let (outcome, events) = run();
    assert_eq!(outcome.succeeded().stderr, "");
    assert_eq!((events.len(), events_in(&path)), (6, events));
    drop(listener);
    assert_eq!(run().0.notices().len(), 2);
    assert!(!path.exists());
}

#[test]
fn abort_and_wait_report_and_do_not_lend() {
    for (action, name, status) in [
        ("abort", "named", libc::SIGABRT),
        ("wait", "both_stay_blocked", 0),
    ] {
        let (outcome, events) = logged(case(name).env("INHERIT_ON_DEADLOCK", action));
        let wanted = ExitStatus::from_raw(status);
        let same_end =
            |got: ExitStatus| (got.code(), got.signal()) == (wanted.code(), wanted.signal());
        assert!(
            matches!(outcome.ending, Ending::Exited(got) if same_end(got)),
            "{outcome:?}"
        );
        assert!(outcome.stderr.contains("Nothing was lent"), "{outcome:?}");
        assert_eq!(events[0]["action"], action);
    }
}

#[test]
fn deadlock_that_was_not_lent_is_no_loan() {
    let run = case("exit_during_wait").env("INHERIT_ON_DEADLOCK", "WAIT");
    let stats = run
        .env("INHERIT_STATS", "1")
        .env("INHERIT_LEND_AFTER", "0")
        .finish()
        .succeeded()
        .stats()
        .unwrap();
    assert_eq!((stats["loans"], stats["deadlocks"]), (0, 1));
}

fn with_switches(value: &str) -> Outcome {
    let run = case(RECURRING).env("INHERIT_QUIET", value);
    run.env("INHERIT_STATS", value).finish().succeeded()
}

#[test]
fn switches_turn_on() {
    for on in ["1", "true", "YES", "On"] {
        let outcome = with_switches(on);
        assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:?}");
        let stats = outcome.stats().unwrap();
        assert_eq!((stats["loans"], stats["deadlocks"]), (6, 2));
    }
    assert_eq!(
        reported(case("named").env("INHERIT_QUIET", "1")).0.stderr,
        ""
    );
}

#[test]
fn switches_turn_off() {
    for off in ["", "0", "false", "No", "OFF"] {
        let outcome = with_switches(off);
        assert!(
            outcome.stderr.starts_with("inherit: deadlock of "),
            "{outcome:?}"
        );
        assert_eq!(outcome.notices().len(), 2, "{outcome:?}");
        assert!(outcome.stats().is_none(), "{outcome:?}");
    }
}

#[test]
fn bad_value_is_named_on_one_line_and_ignored() {
    let long = "x".repeat(5000);
    let words = ["maybe", "2", "1\n1", &long];
    for (name, values, accepted) in [
        ("INHERIT_QUIET", &words[..], "no or off"),
        ("INHERIT_STATS", &words, "no or off"),
        ("INHERIT_ON_DEADLOCK", &words, "lend, abort or wait"),
        ("INHERIT_RESCUE_AFTER", &words, "2m, or off"),
        ("INHERIT_LOG", &["logs/", &long], "4096 bytes"),
    ] {
        for value in values {
            let outcome = case("named").env(name, value).finish().succeeded();
            let (warning, rest) = outcome.stderr.split_once('\n').unwrap();
            let start = format!("inherit: ignoring {name}=\"{}", &value[..1]);
            assert!(
                warning.starts_with(&start) && warning.ends_with(accepted),
                "{warning}"
            );
            assert!(rest.starts_with("inherit: deadlock of "), "{outcome:?}");
        }
    }
}
