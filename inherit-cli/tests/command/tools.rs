//! Sanitizers, Valgrind's tools and `faketime` in one process with the library.

use crate::support::{BARE, Scratch, assert_has};

/// `command` finds no race in `checked` but the real one, and the user is told once what that costs.
fn stands_aside(flags: &[&str], command: &str, tool: &str) {
    let scratch = Scratch::with("checked.c", flags);
    assert_eq!(scratch.ok(&format!("{BARE} {command}")).stderr, "");

    let twice = format!("inherit run --log log sh -ec '{command}; {command}'");
    for script in [&twice, "inherit report log"] {
        let said = scratch.ok(script).stderr;
        assert_has(&said, &["aside in ./checked,", &format!("because {tool} ")]);
        assert_eq!(said.lines().count(), 1, "{said}");
    }
    let racing = scratch.run(&format!("inherit run -- {command} race"));
    assert_eq!(racing.code(), Some(66), "{racing:?}");
    assert_has(&racing.stderr, &["checked.c:"]);
}

#[test]
fn thread_sanitizer() {
    stands_aside(&["-fsanitize=thread"], "./checked", "ThreadSanitizer");
}

#[test]
fn thread_sanitizer_linked_statically() {
    let flags = ["-fsanitize=thread", "-static-libtsan"];
    stands_aside(&flags, "./checked", "ThreadSanitizer");
}

#[test]
fn drd() {
    let command = "valgrind -q --error-exitcode=66 --tool=drd ./checked";
    stands_aside(&[], command, "DRD");
}

#[test]
fn helgrind() {
    let command = "valgrind -q --error-exitcode=66 --tool=helgrind ./checked";
    stands_aside(&[], command, "Helgrind");
}

#[test]
fn fail_on_loan_says_what_it_did_not_see() {
    let scratch = Scratch::with("checked.c", &["-fsanitize=thread"]);
    scratch.build("crossed.c", "crossed", &[]);
    let outcome = scratch.run("inherit run --quiet --fail-on-loan ./checked");
    assert_eq!(outcome.code(), Some(125), "{outcome:?}");
    assert_has(&outcome.stderr, &["stands aside", "has not checked"]);
    let both = "inherit run --fail-on-loan sh -c './checked && ./crossed'";
    scratch.fails(both, 66, "the program met a deadlock");
}

#[test]
fn deadlocks_are_broken_under_address_sanitizer() {
    for runtime in [&[][..], &["-static-libasan"]] {
        let scratch = Scratch::with("crossed.c", &[&["-fsanitize=address"], runtime].concat());
        for start in ["inherit run", "inherit run env ASAN_OPTIONS=verbosity=0"] {
            let outcome = scratch.ok(&format!("{start} ./crossed"));
            assert_has(&outcome.stderr, &["avoided", "crossed.c:"]);
        }
        assert_eq!(scratch.ok(&format!("{BARE} ./crossed")).notices().len(), 1);
    }
}

#[test]
fn address_sanitizer_keeps_its_options_and_finds_bugs() {
    let scratch = Scratch::with("checked.c", &["-fsanitize=address", "-DOWN_OPTIONS"]);
    let (script, finding) = ("inherit run ./checked overflow", "heap-buffer-overflow");
    scratch.fails(script, 42, finding);
    scratch.fails(&format!("ASAN_OPTIONS=exitcode=43 {script}"), 43, finding);
}

#[test]
fn timed_waits_under_faketime_in_either_order() {
    let scratch = Scratch::with("deadlines.c", &[]);
    for faketime in ["faketime -f +1y", "faketime -f -1y"] {
        scratch.ok(&format!("{faketime} ./deadlines"));
        scratch.ok(&format!("inherit run -- {faketime} ./deadlines"));
        scratch.ok(&format!("{faketime} inherit run ./deadlines"));
    }
}

#[test]
fn a_deadlock_under_faketime_is_reported_while_the_program_runs() {
    let scratch = Scratch::crossed();
    // The program ends with its input.
    let input = "timeout 30 sh -c 'until grep -qs avoided said; do sleep 0.01; done'";
    for start in [
        "inherit run -- faketime -f +1y",
        "faketime -f +1y inherit run",
    ] {
        scratch.ok(&format!("rm -f said; {input} | {start} ./crossed 2>said"));
    }
}
