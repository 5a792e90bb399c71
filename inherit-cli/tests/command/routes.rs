//! However a program finds its lock functions, one implementation gets all of the calls.

use crate::support::{BARE, Scratch, assert_has};

fn scratch(flags: &[&str]) -> Scratch {
    let scratch = Scratch::with("routes.c", flags);
    scratch.build("plugin.c", "plugin.so", &["-shared", "-fPIC"]);
    scratch
}

fn leads_to_the_library(route: &str) {
    let scratch = scratch(&[]);
    for start in ["", BARE, "inherit run"] {
        let outcome = scratch.ok(&format!("{start} ./routes {route} share"));
        assert_eq!(outcome.stderr, "", "{start}");
    }
    let outcome = scratch.ok(&format!("inherit run ./routes {route} cross"));
    assert_has(&outcome.stderr, &["avoided"]);
}

#[test]
fn a_plugin_opened_with_deepbind() {
    leads_to_the_library("deepbind");
}

#[test]
fn a_look_up_by_version() {
    leads_to_the_library("version");
}

#[test]
fn a_look_up_in_libc() {
    leads_to_the_library("handle");
}

#[test]
fn the_next_definition_after_a_plugin() {
    leads_to_the_library("next");
}

#[test]
fn every_version_of_every_lock_function_in_libc() {
    let families = "pthread_(mutex|cond|rwlock)_|pthread_once|mtx_|cnd_|call_once";
    let symbols = format!(
        "nm -D --defined-only --format=just-symbols $(cc -print-file-name=libc.so.6) \
         | grep -E '^_*({families})' | grep -v prioceiling"
    );
    let script = format!("inherit run ./routes owners $({symbols})");
    let owners = Scratch::with("routes.c", &[]).ok(&script).stdout;
    assert_has(&owners, &["pthread_cond_wait ", "__pthread_mutex_lock "]);
    for line in owners.lines() {
        assert_has(line, &["/libinherit-"]);
    }
}

#[test]
fn a_wrapper_on_either_side_sees_the_calls_and_passes_them_on() {
    let scratch = Scratch::with("routes.c", &[]);
    scratch.build("plugin.c", "wrapper.so", &["-shared", "-fPIC", "-DWRAPPER"]);
    let after = format!("{BARE}:./wrapper.so");
    let before = BARE.replace('=', "=./wrapper.so:");
    for start in [after, before] {
        let outcome = scratch.ok(&format!("{start} ./routes name cross"));
        assert_eq!(outcome.stdout, "4 wrapped calls\n", "{start}");
        assert_eq!(outcome.notices().len(), 1, "{start}");
    }
}

#[test]
fn a_wrapper_behind_an_empty_libpthread_sees_the_calls() {
    let scratch = Scratch::with("routes.c", &[]);
    scratch.build("plugin.c", "wrapper.so", &["-shared", "-fPIC", "-DWRAPPER"]);
    for start in ["LD_PRELOAD=", BARE] {
        let script = format!("{start}:libpthread.so.0:./wrapper.so ./routes name share");
        assert_eq!(scratch.ok(&script).stdout, "200 wrapped calls\n", "{start}");
    }
}

#[test]
fn a_program_may_wrap_dlsym() {
    let scratch = Scratch::with("own_dlsym.c", &[]);
    for start in ["", BARE] {
        scratch.ok(&format!("{start} ./own_dlsym"));
    }
}

#[test]
fn a_later_prctl_may_call_syscall() {
    let scratch = Scratch::with("own_prctl.c", &[]);
    scratch.build("own_prctl.c", "own.so", &["-shared", "-fPIC", "-DLIBRARY"]);
    scratch.ok(&format!("{BARE}:./own.so ./own_prctl"));
}

#[test]
fn two_copies_of_the_library_act_as_one() {
    let script = format!(
        "{BARE}; cp $LD_PRELOAD copy.so; LD_PRELOAD=$LD_PRELOAD:./copy.so ./routes handle cross"
    );
    assert_eq!(scratch(&[]).ok(&script).notices().len(), 1);
}

#[test]
fn a_mutex_shared_with_another_namespace_stays_with_glibc() {
    for table in ["-Wl,--hash-style=gnu", "-Wl,--hash-style=sysv"] {
        let scratch = scratch(&["-DNAMESPACE", table]);
        scratch.ok(&format!("{BARE} ./routes namespace share"));
        let outcome = scratch.ok("inherit run ./routes namespace share");
        assert_has(&outcome.stderr, &["stands aside", "because dlmopen"]);
    }
}

#[test]
fn locks_stay_with_glibc_where_its_symbols_cannot_be_changed() {
    let scratch = scratch(&[]);
    scratch.build("read_only.c", "read_only", &[]);
    let outcome = scratch.ok("inherit run ./read_only ./routes deepbind share");
    assert_has(&outcome.stderr, &["/routes, because the system forbids"]);
}
