//! The guards of C++'s statics stay another runtime's, where that is in force.

use std::path::{Path, PathBuf};

use inherit_tests::{Run, compiler, repository, stdout_of};

fn build(output: PathBuf, flags: &str, library: Option<&Path>) -> PathBuf {
    let source = repository().join("tests/c/hangs/other_runtime.c");
    let mut command = compiler(false);
    command.args(flags.split(' ')).arg(source).args(library);
    stdout_of(command.arg("-o").arg(&output));
    output
}

#[test]
fn calls_reach_a_runtime_in_a_library_or_partly_in_the_program() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "-shared -fPIC -DACQUIRE -DRELEASE";
    let runtime = build(folder.path().join("runtime.so"), flags, None);
    for flags in ["-DPROGRAM", "-DPROGRAM -DRELEASE", "-DPROGRAM -DACQUIRE"] {
        let program = build(folder.path().join("program"), flags, Some(&runtime));
        let outcome = Run::new(program).preload().finish().succeeded();
        assert_eq!(outcome.stdout, "1213", "{flags}");
    }
}
