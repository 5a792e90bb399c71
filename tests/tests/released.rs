//! The released headers and examples, in `tests/released`, build and run against today's libraries.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use inherit_tests::{Run, compiler, library, repository, rust_compiler, stdout_of};
use serde_json::Value;

const LIBRARIES: [&str; 2] = ["libinherit_lock.so", "libinherit_lock.a"];

fn released(path: &str) -> PathBuf {
    repository().join("tests/released").join(path)
}

fn examples(extension: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(released("examples")).unwrap();
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.retain(|path| path.extension().unwrap() == extension);
    assert!(!paths.is_empty());
    paths
}

/// A compiler that finds the released headers, and not today's.
fn released_compiler(cpp: bool) -> Command {
    let mut command = Command::new(compiler(cpp).get_program());
    command.args(["-Wall", "-Wextra", "-Werror", "-pthread", "-I"]);
    command.arg(released("include"));
    command
}

/// Links the objects to one library, and runs the program with and without the preload library.
fn link_and_run(cpp: bool, objects: &[&Path], library_name: &str) {
    let program = objects[0].with_extension("");
    let mut command = compiler(cpp);
    command.args(objects).arg(library(library_name));
    stdout_of(command.args(["-pthread", "-o"]).arg(&program));
    // That one uses pthread mutexes, and is meant to hang by itself.
    if !program.ends_with("deadlock") {
        Run::new(&program).finish().succeeded();
    }
    Run::new(&program).preload().finish().succeeded();
}

fn check_examples(cpp: bool, sources: &[PathBuf]) {
    let folder = tempfile::tempdir().unwrap();
    for source in sources {
        let object = folder.path().join(source.file_name().unwrap());
        let object = object.with_extension("o");
        let mut command = released_compiler(cpp);
        stdout_of(command.arg("-c").arg(source).arg("-o").arg(&object));
        for name in LIBRARIES {
            link_and_run(cpp, &[&object], name);
        }
    }
}

#[test]
fn the_c_examples() {
    check_examples(false, &examples("c"));
}

#[test]
fn the_cpp_examples() {
    check_examples(true, &examples("cpp"));
}

#[test]
fn the_examples_compile_with_the_headers_of_today_too() {
    for (extension, cpp) in [("c", false), ("cpp", true)] {
        stdout_of(compiler(cpp).arg("-fsyntax-only").args(examples(extension)));
    }
}

/// The argument of `--extern` for the `libc` that `inherit_core` is built with.
fn libc_crate() -> String {
    let messages = stdout_of(
        Command::new(env!("CARGO"))
            .current_dir(repository())
            .args([
                "build",
                "-p",
                "inherit-core",
                "--message-format=json",
                "--target-dir",
            ])
            .arg(Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap()),
    );
    let mut messages = (messages.lines()).map(|line| serde_json::from_str::<Value>(line).unwrap());
    let libc = messages.find(|message| message["target"]["name"] == "libc");
    format!("libc={}", libc.unwrap()["filenames"][0].as_str().unwrap())
}

#[test]
fn the_rust_examples() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("example");
    let libc = libc_crate();
    for source in examples("rs") {
        let mut command = rust_compiler();
        command.args(["--extern", &libc]).arg(source);
        stdout_of(command.arg("-o").arg(&program));
        Run::new(&program).finish().succeeded();
    }
}

#[test]
fn the_library_has_every_released_function() {
    let header = fs::read_to_string(released("include/inherit.h")).unwrap();
    let declarations = (header.lines()).filter(|line| line.starts_with("in"));
    let names = declarations.filter_map(|line| line.split('(').next()?.rsplit([' ', '*']).next());
    let flags: Vec<_> = names
        .map(|name| format!("-Wl,--require-defined={name}"))
        .collect();
    assert_eq!(flags.len(), 33, "{flags:?}");
    let folder = tempfile::tempdir().unwrap();
    let mut command = compiler(false);
    command.arg(released("examples/deadlock.c")).args(flags);
    command.arg(library("libinherit_lock.a")).arg("-pthread");
    stdout_of(command.arg("-o").arg(folder.path().join("program")));
}

#[test]
fn objects_built_with_either_cpp_header_link_into_one_program() {
    let folder = tempfile::tempdir().unwrap();
    let halves = [
        ("released", released_compiler(true)),
        ("current", compiler(true)),
    ];
    let [old, new] = halves.map(|(half, mut command)| {
        let object = folder.path().join(format!("{half}.o"));
        command.arg(repository().join("tests/copies/two_headers.cpp"));
        stdout_of(
            command
                .args(["-c", &format!("-DHALF={half}"), "-o"])
                .arg(&object),
        );
        object
    });
    link_and_run(true, &[&old, &new], LIBRARIES[0]);
    link_and_run(true, &[&new, &old], LIBRARIES[0]);
}
