//! A scratch folder in which to build programs and run shell lines.

use std::env;
use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use inherit_tests::{Outcome, Run, compiler, rust_compiler, stdout_of};
use tempfile::TempDir;

/// Put before a command, this preloads the library without `inherit run`.
pub const BARE: &str = "LD_PRELOAD=$(inherit run printenv LD_PRELOAD)";

/// Holds `cache` and `tmp`, the command's `XDG_CACHE_HOME` and `TMPDIR`.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        let private = Permissions::from_mode(0o700);
        let folder = tempfile::Builder::new()
            .permissions(private.clone())
            .tempdir();
        let scratch = Self(folder.unwrap());
        fs::create_dir(scratch.path("tmp")).unwrap();
        fs::set_permissions(scratch.path("tmp"), private).unwrap();
        scratch
    }

    /// With a program of `tests/programs` built in it, under the source's name less its extension.
    pub fn with(name: &str, flags: &[&str]) -> Self {
        let scratch = Self::new();
        scratch.build(name, Path::new(name).with_extension(""), flags);
        scratch
    }

    /// Builds a source of `tests/programs` as `output`.
    pub fn build(&self, name: &str, output: impl AsRef<Path>, flags: &[&str]) {
        let mut command = if name.ends_with(".rs") {
            rust_compiler()
        } else {
            let mut command = compiler(name.ends_with(".cpp"));
            command.args(["-O1", "-g", "-pthread", "-D_GNU_SOURCE"]);
            command
        };
        command.arg("-o").arg(self.path("").join(output));
        stdout_of(command.arg(source(name)).args(flags));
    }

    pub fn crossed() -> Self {
        Self::with("crossed.c", &[])
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The arguments of `env` that run `script` here, with `inherit` on the path and little else.
    pub fn shell(&self, script: &str) -> Vec<OsString> {
        let command = Path::new(env!("CARGO_BIN_EXE_inherit"));
        let folder = command.parent().unwrap().display();
        let search = env::var("PATH").unwrap();
        let here = self.path("").display().to_string();
        [
            "--ignore-environment",
            "--default-signal",
            &format!("--chdir={here}"),
            &format!("PATH={folder}:{search}"),
            &format!("XDG_CACHE_HOME={here}cache"),
            &format!("TMPDIR={here}tmp"),
            "bash",
            "--norc",
            "-c",
            &format!("set -eo pipefail; umask 022; ulimit -c 0; {script}"),
        ]
        .map(OsString::from)
        .into()
    }

    pub fn prepare(&self, script: &str) -> Run {
        self.shell(script).iter().fold(Run::new("env"), Run::arg)
    }

    pub fn run(&self, script: &str) -> Outcome {
        self.prepare(script).finish()
    }

    #[track_caller]
    pub fn ok(&self, script: &str) -> Outcome {
        self.run(script).succeeded()
    }

    /// Checks that `script` exits with `code` and prints `message` on stderr.
    #[track_caller]
    pub fn fails(&self, script: &str, code: i32, message: &str) {
        let outcome = self.run(script);
        assert_eq!(outcome.code(), Some(code), "{script}: {outcome:?}");
        assert_has(&outcome.stderr, &[message]);
    }
}

pub fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/programs")
        .join(name)
}

/// `FILE:LINE` of the line that ends in the comment `mark`.
pub fn place(name: &str, mark: &str) -> String {
    let text = fs::read_to_string(source(name)).unwrap();
    let comment = format!("/* {mark} */");
    let index = text.lines().position(|line| line.ends_with(&comment));
    format!("{name}:{}", index.unwrap() + 1)
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

/// Checks that one line of `report` has both the function and the marked line's place.
#[track_caller]
pub fn assert_frame(report: &str, function: &str, name: &str, mark: &str) {
    let place = place(name, mark);
    let has_place = |line: &str| line.split(' ').any(|word| word.ends_with(&place));
    let matches = |line: &str| line.contains(function) && has_place(line);
    assert!(
        report.lines().any(matches),
        "no {function} at {place} in:\n{report}"
    );
}

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}
