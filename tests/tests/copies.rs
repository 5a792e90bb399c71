//! Several copies of the C library in one process work as one.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use inherit_tests::{Run, compiler, library, repository, stdout_of};

/// Builds everything once, and gives the path of one module.
fn module(name: &str) -> PathBuf {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("copies");
        fs::create_dir_all(&folder).unwrap();
        let build = |name: &str, arguments: &str, with: Option<&str>| {
            stdout_of(
                compiler(false)
                    .current_dir(repository().join("tests/copies"))
                    .args(["-pthread", "-D_GNU_SOURCE", "-I../c/support", "-o"])
                    .arg(folder.join(name))
                    .args(arguments.split(' '))
                    .args(with.map(library)),
            );
        };
        let (archive, plugin) = (Some("libinherit_lock.a"), "-shared -fPIC plugin.c");
        let hidden = format!("{plugin} -Wl,--exclude-libs,ALL,--gc-sections,-s");
        build("bare_host", "host.c", None);
        build("static_host", "host.c plugin.c", archive);
        build("shared.so", plugin, Some("libinherit_lock.so"));
        build("preload.so", plugin, Some("libinherit.so"));
        build("hidden.so", &hidden, archive);
        for copy in ["hidden_2.so", "hidden_3.so"] {
            fs::copy(folder.join("hidden.so"), folder.join(copy)).unwrap();
        }
        folder
    });
    FOLDER.join(name)
}

/// Runs a case of `host.c` in each way of loading. It makes two loans.
fn check(host: &str, case: &str, plugins: &[(&str, &str)]) {
    for setting in ["PLAIN", "DEEPBIND", "LOCK_EARLY"] {
        let prepare = || {
            let run = Run::new(module(host)).arg(case).env(setting, "1");
            (plugins.iter()).fold(run, |run, (role, name)| run.env(role, module(name)))
        };
        prepare().finish().succeeded();
        let outcome = prepare().preload().env("INHERIT_STATS", "1").finish();
        let stats = outcome.succeeded().stats().expect("no summary line");
        assert_eq!(stats["loans"], 2, "{setting}");
    }
}

#[test]
fn a_static_program_and_a_shared_plugin() {
    check("static_host", "share", &[("SECOND", "shared.so")]);
}

#[test]
fn a_static_program_and_a_plugin_with_a_hidden_copy() {
    check("static_host", "share", &[("SECOND", "hidden.so")]);
}

#[test]
fn two_plugins_with_hidden_copies() {
    let plugins = [("FIRST", "hidden.so"), ("SECOND", "hidden_2.so")];
    check("bare_host", "share", &plugins);
}

/// Its hooks give the loading thread a record in a runtime that is not the chosen one.
#[test]
fn a_preload_library_that_is_loaded_late_forwards_too() {
    check("static_host", "share", &[("SECOND", "preload.so")]);
}

#[test]
fn the_plugin_that_came_first_may_be_closed() {
    let plugins = [
        ("CLOSED", "hidden.so"),
        ("FIRST", "hidden_2.so"),
        ("SECOND", "hidden_3.so"),
    ];
    check("bare_host", "close_the_first", &plugins);
}

#[test]
fn plugins_that_are_loaded_at_once_agree() {
    let plugins = [("FIRST", "hidden.so"), ("SECOND", "shared.so")];
    check("bare_host", "race", &plugins);
}
