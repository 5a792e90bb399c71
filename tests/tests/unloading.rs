//! A plugin that holds a copy of the runtime may be closed, wherever it took its first lock.

use std::path::{Path, PathBuf};
use std::process::Command;

use inherit_tests::{Run, compiler, library, repository, rust_compiler, stdout_of};

fn source(name: &str) -> PathBuf {
    repository().join("tests/plugins").join(name)
}

fn with_static_library(flags: &[&str]) -> Command {
    let mut command = compiler(false);
    command.args(flags).arg("-pthread").arg(source("plugin.c"));
    command.arg(library("libinherit_lock.a"));
    command
}

fn check_each_moment(program: &Path, plugin: &Path) {
    for moment in ["call", "constructor", "awaited thread", "destructor"] {
        let run = Run::new(program).arg(plugin).env("LOCK_IN", moment);
        assert_eq!(run.finish().succeeded().stdout, "locked\n", "{moment}");
    }
}

fn check_plugin(build: &mut Command) {
    let folder = tempfile::tempdir().unwrap();
    let [host, plugin] = ["host", "plugin.so"].map(|name| folder.path().join(name));
    stdout_of(build.arg("-o").arg(&plugin));
    let mut command = compiler(false);
    command.arg(source("host.c")).args(["-pthread", "-ldl"]);
    stdout_of(command.arg("-o").arg(&host));
    check_each_moment(&host, &plugin);
}

#[test]
fn a_plugin_with_the_static_library() {
    check_plugin(&mut with_static_library(&["-shared", "-fPIC"]));
}

#[test]
fn a_stripped_plugin_that_hides_the_static_library() {
    let hidden = "-Wl,--exclude-libs,ALL,--gc-sections,-s";
    check_plugin(&mut with_static_library(&["-shared", "-fPIC", hidden]));
}

#[test]
fn a_plugin_with_the_crate() {
    let mut command = rust_compiler();
    check_plugin(command.arg("--crate-type=cdylib").arg(source("plugin.rs")));
}

#[test]
fn a_fully_static_program_links_without_warnings_and_runs() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("program");
    for kind in ["-static", "-static-pie"] {
        let mut command = with_static_library(&[kind, "-Wl,--fatal-warnings"]);
        stdout_of(command.arg("-o").arg(&program));
        check_each_moment(&program, Path::new("unused"));
    }
}
