//! `--fail-on-loan` passes only a run that it has seen all of.

use crate::support::{Scratch, is_root};

const CHECK: &str = "inherit run --quiet --fail-on-loan";
const WAYS: [&str; 13] = [
    "execl",
    "execle",
    "execlp",
    "execv",
    "execve",
    "execvp",
    "execvpe",
    "execveat",
    "fexecve",
    "posix_spawn",
    "posix_spawnp",
    "system",
    "popen",
];

/// With `crossed`, and `fixed`, which is the same program linked statically.
fn scratch() -> Scratch {
    let scratch = Scratch::crossed();
    scratch.build("crossed.c", "fixed", &["-static"]);
    scratch
}

#[test]
fn a_static_program_is_refused_wherever_it_is_run() {
    let scratch = scratch();
    scratch.ok(r"printf '#!/bin/sh\nexec ./fixed 0' > job; echo '#!./fixed 0' > direct; chmod +x job direct");
    let commands = [
        "./fixed 0",
        "./direct",
        "./job",
        "sh -c './fixed 0; ./crossed 0'",
        "sh -c './direct; true'",
        "env PATH=$PWD fixed 0",
    ];
    for command in commands {
        scratch.fails(&format!("{CHECK} {command}"), 125, "is statically linked");
    }
    let removed = format!("{CHECK} sh -c 'cp fixed gone; ./gone 0; rm gone'");
    scratch.fails(&removed, 125, "./gone never loaded the library");
    scratch.fails(&format!("{CHECK} sh -c './fixed 0; exit 3'"), 3, "");
    scratch.fails(
        &format!("{CHECK} sh -c './fixed 0; ./crossed'"),
        66,
        "met a deadlock",
    );
}

#[test]
fn each_way_to_run_a_program_is_watched_and_still_works() {
    let scratch = scratch();
    scratch.build("launch.c", "launch", &[]);
    scratch.ok("cp /bin/echo .");
    for way in WAYS {
        for start in [CHECK, "inherit run"] {
            let outcome = scratch.ok(&format!("{start} ./launch {way} ./echo"));
            assert_eq!(outcome.stdout, "0 1 2 3 4 5 6 7\n", "{way}");
        }
        let refusal = "has not checked every process";
        scratch.fails(&format!("{CHECK} ./launch {way} ./fixed"), 125, refusal);
        let dropped = format!("DROP_PRELOAD=1 {CHECK} ./launch {way} ./echo");
        scratch.fails(&dropped, 125, "was run without the library");
    }
}

#[test]
fn a_cleared_environment_is_refused() {
    let scratch = Scratch::crossed();
    for change in ["-i", "LD_PRELOAD=", "-u INHERIT_CHECK"] {
        let script = format!("{CHECK} env {change} ./crossed 0");
        scratch.fails(&script, 125, "./crossed was run without the library");
    }
}

#[test]
fn a_deadlock_counts_though_its_report_goes_elsewhere() {
    let scratch = Scratch::crossed();
    for inner in ["env -u INHERIT_REPORT_TO", "inherit run"] {
        scratch.fails(&format!("{CHECK} {inner} ./crossed"), 66, "met a deadlock");
    }
}

#[test]
fn a_program_run_as_another_user_is_refused() {
    if is_root() {
        let scratch = Scratch::new();
        // This one keeps its capabilities up to the `exec`, and `chroot` does not.
        let script = format!("{CHECK} setpriv --reuid 12345 true");
        scratch.fails(&script, 125, "true was run without the library");
        let script = format!("{CHECK} chroot --userspec 12345:12345 / true");
        scratch.fails(&script, 125, "as after a change of user");
    }
}

#[test]
fn a_process_that_outlives_the_program_is_refused() {
    // `cat` has begun once the writer has opened `ready`, and ends when this shell closes `held`.
    let script = |flags: &str| {
        format!(
            "mkfifo held ready; exec 3<>held; \
             {CHECK} {flags} sh -c 'cat ready held & : > ready' 3>&-"
        )
    };
    Scratch::new().fails(&script(""), 125, "cat is still running");
    Scratch::new().ok(&script("--allow-unchecked cat"));
}

#[test]
fn ordinary_scripts_pass() {
    let scratch = Scratch::crossed();
    scratch.ok("echo ./crossed 0 > bare; chmod +x bare");
    let commands = [
        "./bare",
        "env ./bare",
        "/lib64/ld-linux-x86-64.so.2 ./crossed 0",
        "env /lib64/ld-linux-x86-64.so.2 ./crossed 0",
        "sh -c 'cp crossed gone; ./gone 0; rm gone; ./absent 2>&-; true'",
        "bash -c 'for _ in {1..50}; do sleep 60 & kill -9 $!; done 2>&-; wait 2>&-'",
    ];
    for command in commands {
        scratch.ok(&format!("{CHECK} {command}"));
    }
}

#[test]
fn a_program_can_be_excused_but_not_the_whole_run() {
    let scratch = scratch();
    let excusing = format!("{CHECK} --allow-unchecked fixed");
    scratch.ok(&format!("{excusing} sh -c './fixed 0; ./crossed 0'"));
    scratch.fails(
        &format!("{excusing} ./fixed 0"),
        125,
        "never loaded the library",
    );
    scratch.fails(
        &format!("{CHECK} --allow-unchecked ./fixed true"),
        2,
        "without its folder",
    );
}
