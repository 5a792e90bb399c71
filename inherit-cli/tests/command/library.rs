//! Where the command puts the library that it carries.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::support::{Scratch, assert_has, is_root};

/// Checks that a deadlock is broken after `setup`, and gives the library's path.
#[track_caller]
fn library_after(scratch: &Scratch, setup: &str) -> PathBuf {
    let run = "inherit run --quiet sh -c './crossed > /dev/null && echo \"$LD_PRELOAD\"'";
    let outcome = scratch.ok(&format!("{setup} {run}"));
    assert_eq!(outcome.stderr, "");
    outcome.stdout.trim_end().into()
}

#[test]
fn it_is_private_reused_and_mended() {
    let scratch = Scratch::crossed();
    let library = library_after(&scratch, "umask 0;");
    assert!(library.starts_with(scratch.path("cache/inherit")));
    for path in library.ancestors().take(3) {
        assert_eq!(path.metadata().unwrap().mode() & 0o022, 0, "{path:?}");
    }
    let inode = library.metadata().unwrap().ino();
    assert_eq!(library_after(&scratch, "").metadata().unwrap().ino(), inode);

    let contents = fs::read(&library).unwrap();
    fs::write(&library, vec![0; contents.len()]).unwrap();
    assert!(fs::read(library_after(&scratch, "")).unwrap() == contents);
    let mended = library_after(&scratch, "chmod 666 cache/inherit/*;");
    assert_eq!(mended.metadata().unwrap().mode() & 0o777, 0o644);
}

#[test]
fn first_runs_may_race() {
    let script =
        "seq 8 | xargs -P8 -I{} inherit run --quiet ./crossed; ls -A cache/inherit | wc -l";
    let outcome = Scratch::crossed().ok(script);
    assert_eq!(outcome.stdout, "2 entries\n".repeat(8) + "1\n");
    assert_eq!(outcome.stderr, "");
}

#[test]
fn home_is_the_default() {
    let scratch = Scratch::crossed();
    let library = library_after(
        &scratch,
        "unset XDG_CACHE_HOME; HOME=$PWD TMPDIR=$PWD/absent",
    );
    assert!(library.starts_with(scratch.path(".cache/inherit")));
}

#[test]
fn unfit_folders_are_passed_over() {
    let scratch = Scratch::crossed();
    let mut setups = vec![
        "unset XDG_CACHE_HOME;",
        "unset XDG_CACHE_HOME; HOME=$PWD/absent",
        "XDG_CACHE_HOME=relative",
        "XDG_CACHE_HOME=\"$PWD/a b\"",
        "XDG_CACHE_HOME=$PWD/a:b",
        "XDG_CACHE_HOME=$PWD/'$LIB'",
        "mkdir -p cache/inherit; chmod 775 cache/inherit;",
        "mkdir -p cache/inherit; chmod 777 cache;",
        "mkdir cache; ln -s .. cache/inherit;",
        "touch cache;",
    ];
    if is_root() {
        setups.push("mkdir -p cache/inherit; chown 12345 cache/inherit;");
        setups.push("mkdir -p cache/inherit; chown 12345 cache;");
    }
    for setup in setups {
        let library = library_after(&scratch, &format!("rm -rf cache; {setup}"));
        assert!(library.starts_with(scratch.path("tmp")), "{setup}");
    }
}

#[test]
fn noexec_mounts_are_passed_over() {
    let scratch = Scratch::crossed();
    let isolated = |script: &str| format!("unshare --map-root-user --mount sh -ec '{script}'");
    let mount = "mkdir -p cache; mount -t tmpfs -o noexec,mode=700 none cache;";
    if scratch.run(&isolated(mount)).code() != Some(0) {
        eprintln!("skipped: this system allows no private mounts");
        return;
    }
    let script = format!("{mount} inherit run -q ./crossed; inherit run printenv LD_PRELOAD");
    let output = scratch.ok(&isolated(&script)).stdout;
    assert_has(&output, &["2 entries", "/tmp/inherit-0/libinherit-"]);
}
