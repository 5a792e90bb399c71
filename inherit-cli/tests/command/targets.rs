//! Programs that the library cannot enter are named, and still run.

use crate::support::{Scratch, assert_has, is_root};

#[test]
fn a_static_program_or_interpreter() {
    let scratch = Scratch::with("crossed.c", &["-static"]);
    let outcome = scratch.ok("PATH=$PATH:$PWD inherit run crossed 0");
    assert_has(&outcome.stderr, &["/crossed is statically linked"]);
    assert_eq!(outcome.stdout, "0 entries\n");

    for line in ["$PWD/crossed 0", "/usr/bin/env crossed"] {
        let script =
            format!("echo \"#!{line}\" > job; chmod +x job; PATH=$PATH:$PWD inherit run ./job");
        let warning = "/crossed, the interpreter of ./job, is statically linked";
        assert_has(&scratch.ok(&script).stderr, &[warning]);
    }
}

#[test]
fn another_architecture() {
    let scratch = Scratch::crossed();
    // The machine becomes AArch64; then the class becomes 32-bit.
    for (offset, byte) in [(18, r"\267"), (4, r"\001")] {
        let patch = format!("printf '{byte}' | dd of=alien bs=1 seek={offset} conv=notrunc");
        let outcome = scratch.run(&format!("cp crossed alien; {patch}; inherit run ./alien 0"));
        assert_has(
            &outcome.stderr,
            &["./alien is built for another architecture"],
        );
    }
}

#[test]
fn a_musl_program() {
    let scratch = Scratch::with(
        "crossed.c",
        &["-Wl,--dynamic-linker=/absent/ld-musl-x86_64.so.1"],
    );
    scratch.fails("inherit run ./crossed", 127, "is linked with musl");
}

#[test]
fn a_set_uid_program() {
    let scratch = Scratch::crossed();
    // To its owner, the bit changes nothing.
    let own = scratch.ok("chmod u+s crossed; inherit run --quiet ./crossed");
    assert_eq!(own.stderr, "");

    let honoured = scratch.run("findmnt -no OPTIONS -T . | grep nosuid").code() != Some(0);
    if !is_root() {
        let outcome = scratch.ok("inherit run su --version");
        assert_has(&outcome.stderr, &["/su is set-uid"]);
    } else if honoured {
        for (owner, mode, fact) in [("12345:0", "u+s", "set-uid"), ("0:12345", "g+s", "set-gid")] {
            let script =
                format!("chown {owner} crossed; chmod {mode} crossed; inherit run ./crossed 0");
            assert_has(
                &scratch.ok(&script).stderr,
                &[&format!("./crossed is {fact}")],
            );
        }
    }
}

#[test]
fn scripts_and_the_loader_itself_get_no_warning() {
    let scratch = Scratch::crossed();
    scratch.ok(
        r"printf '#!/usr/bin/env sh\n./crossed' > job; echo ./crossed > bare; chmod +x job bare",
    );
    for program in ["./job", "./bare", "/lib64/ld-linux-x86-64.so.2 ./crossed"] {
        let outcome = scratch.ok(&format!("inherit run --quiet {program}"));
        assert_eq!((&*outcome.stdout, &*outcome.stderr), ("2 entries\n", ""));
    }
}
