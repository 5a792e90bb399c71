//! `--fail-on-loan` passes only a run that it has seen all of.

use crate::support::{Scratch, assert_has, is_root};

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
    scratch.build("job.c", "job", &[]);
    for way in WAYS {
        for start in [CHECK, "inherit run"] {
            let outcome = scratch.ok(&format!("{start} ./launch {way} ./echo"));
            assert_eq!(outcome.stdout, "0 1 2 3 4 5 6 7\n", "{way}");
        }
        let refusal = "has not checked every process";
        scratch.fails(&format!("{CHECK} ./launch {way} ./fixed"), 125, refusal);
        let dropped = format!("DROP_PRELOAD=1 {CHECK} ./launch {way}");
        if ["system", "popen"].contains(&way) {
            let refusal = "was run without the library";
            scratch.fails(&format!("{dropped} ./echo"), 125, refusal);
        } else {
            scratch.fails(&format!("{dropped} ./job"), 66, "met a deadlock");
        }
    }
}

#[test]
fn a_cleared_environment_is_still_checked() {
    let scratch = scratch();
    let many = "-i $(seq -f V%g=1 300)";
    for change in ["-i", "LD_PRELOAD=", "-u INHERIT_CHECK", many] {
        let start = format!("{CHECK} env {change} /bin/sh -c");
        scratch.ok(&format!("{start} './crossed 0; true'"));
        scratch.fails(&format!("{start} './crossed; true'"), 66, "met a deadlock");
        scratch.fails(&format!("{start} './fixed 0'"), 125, "statically linked");
    }
    for change in ["INHERIT_CHECK=other", "-i $(seq -f V%g=1 2000)"] {
        let script = format!("{CHECK} env {change} ./crossed 0");
        scratch.fails(&script, 125, "./crossed was run without the library");
    }
}

#[test]
fn a_program_finds_the_environment_that_it_was_given() {
    let scratch = Scratch::new();
    for given in ["", "A=1\n", "LD_PRELOAD=libm.so.6\nB=2\n"] {
        let words = given.replace('\n', " ");
        let outcome = scratch.ok(&format!("{CHECK} env -i {words} env env"));
        assert_eq!(outcome.stdout, given);
    }
    let script = format!("{CHECK} env -i LD_PRELOAD=libm.so.6 cat /proc/self/maps");
    assert_has(&scratch.ok(&script).stdout, &["libm.so.6", "libinherit"]);
    let script = format!("{CHECK} --allow-unchecked cat env -i cat /proc/self/environ");
    assert_eq!(scratch.ok(&script).stdout, "");
}

#[test]
fn hard_places_to_run_a_program_from_still_work() {
    let scratch = Scratch::with("launch_from.c", &[]);
    for start in [CHECK, "inherit run"] {
        scratch.ok(&format!("{start} ./launch_from"));
    }
}

#[test]
fn a_library_that_wraps_execl_gets_the_call() {
    let scratch = Scratch::new();
    scratch.build("wrap_execl.c", "wrap.so", &["-shared", "-fPIC"]);
    let wrapper = scratch.path("wrap.so");
    let wrapper = wrapper.to_str().unwrap();
    scratch.build("launch.c", "launch", &["-Wl,--no-as-needed", wrapper]);
    scratch.fails("inherit run ./launch execl true", 42, "");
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
fn a_process_that_outlives_the_program_is_refused_if_it_could_lend() {
    // It has begun once the writer has opened `ready`, and ends when this shell closes `held`.
    let script = |flags: &str, survivor: &str| {
        format!(
            "mkfifo held ready; exec 3<>held; \
             {CHECK} {flags} sh -c '{survivor} & : > ready' 3>&-"
        )
    };
    let shell = r#"sh -c ": < ready; read _ < held""#;
    Scratch::new().fails(&script("", shell), 125, "sh is still running");
    Scratch::new().ok(&script("--allow-unchecked sh", shell));
    Scratch::new().ok(&script("", "cat ready held"));
}

#[test]
fn a_process_that_has_yet_to_start_is_waited_for() {
    // The script ends while `crossed` is held up in a constructor that runs before the library's.
    let scratch = Scratch::crossed();
    scratch.build("slow_start.c", "slow.so", &["-shared", "-fPIC"]);
    scratch.ok(r"printf '#!./crossed 1\n' > job; chmod +x job; mkfifo held ready");
    let job = "LD_PRELOAD=$LD_PRELOAD:./slow.so ./job > /dev/null 2>&1 & : > ready";
    let script = format!("exec 3<>held; {CHECK} sh -c '{job}' 3>&-");
    scratch.fails(&script, 125, "./job is still running");
}

#[test]
fn ordinary_scripts_pass() {
    let scratch = Scratch::crossed();
    scratch.ok("echo ./crossed 0 > bare; chmod +x bare");
    let commands = [
        "./bare",
        "ldd ./crossed",
        "sh -c '/sbin/ldconfig -p; true'",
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
