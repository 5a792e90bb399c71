//! Building the release libraries and the test programs, each once in a process.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::{env, fs};

/// Which C library of ours a program is linked to. With one, `USE_C_API` is defined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    /// Neither.
    Plain,
    /// `libinherit_lock.so`.
    Shared,
    /// `libinherit_lock.a`.
    Static,
}

/// The root of the workspace.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Runs a tool, which must succeed.
pub fn stdout_of(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{errors}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// The target directory of the running test, which is `TARGET/PROFILE/deps/NAME`.
fn target() -> PathBuf {
    let test = env::current_exe().unwrap();
    test.ancestors().nth(3).unwrap().to_owned()
}

/// The path of an up-to-date release library, such as `libinherit.so`. Where there is no Cargo,
/// `PREBUILT_LIBRARIES` names their directory.
pub fn library(name: &str) -> PathBuf {
    static RELEASE: LazyLock<PathBuf> = LazyLock::new(|| {
        if let Some(directory) = env::var_os("PREBUILT_LIBRARIES") {
            return directory.into();
        }
        stdout_of(
            Command::new(env!("CARGO"))
                .current_dir(repository())
                .args(["build", "--release", "--target-dir"])
                .arg(target())
                .args(["-p", "inherit-c-api", "-p", "inherit-preload"]),
        );
        target().join("release")
    });
    RELEASE.join(name)
}

/// The C or C++ compiler, with warnings as errors and our headers on its path.
pub fn compiler(cpp: bool) -> Command {
    let (variable, default) = if cpp { ("CXX", "c++") } else { ("CC", "cc") };
    let mut command = Command::new(env::var_os(variable).unwrap_or(default.into()));
    command.args(["-Wall", "-Wextra", "-Werror", "-I"]);
    command.arg(repository().join("include"));
    command
}

/// Compiles `source`, a path under `tests/c`, and gives the executable.
pub fn program(source: &str, link: Link) -> PathBuf {
    static BUILT: Mutex<BTreeMap<PathBuf, Arc<OnceLock<()>>>> = Mutex::new(BTreeMap::new());
    let name = format!("{}-{link:?}", source.replace(['/', '.'], "-"));
    let path = target().join("c-tests").join(name);
    let once = Arc::clone(BUILT.lock().unwrap().entry(path.clone()).or_default());
    once.get_or_init(|| compile(source, link, &path));
    path
}

fn compile(source: &str, link: Link, executable: &Path) {
    let sources = repository().join("tests/c");
    fs::create_dir_all(executable.parent().unwrap()).unwrap();
    // Another test process may be running the old executable.
    let fresh = executable.with_extension(std::process::id().to_string());
    let mut command = compiler(source.ends_with(".cpp"));
    command.args(["-O1", "-g", "-pthread", "-D_GNU_SOURCE", "-I"]);
    command.arg(sources.join("support"));
    command.arg(sources.join(source)).arg("-o").arg(&fresh);
    match link {
        Link::Plain => &mut command,
        Link::Shared => command
            .arg("-DUSE_C_API")
            .arg(library("libinherit_lock.so")),
        Link::Static => command.arg("-DUSE_C_API").arg(library("libinherit_lock.a")),
    };
    let text = fs::read_to_string(sources.join(source)).unwrap();
    let libraries = text
        .lines()
        .filter_map(|line| line.strip_prefix("/* Link with: ")?.strip_suffix(" */"));
    command.args(libraries.flat_map(str::split_whitespace));
    stdout_of(command.args(["-ldl", "-lm"]));
    fs::rename(fresh, executable).unwrap();
}

/// `rustc`, with warnings as errors and an up-to-date `inherit_core` to link to.
pub fn rust_compiler() -> Command {
    static DEBUG: LazyLock<PathBuf> = LazyLock::new(|| {
        stdout_of(
            Command::new(env!("CARGO"))
                .current_dir(repository())
                .args(["build", "-p", "inherit-core", "--target-dir"])
                .arg(target()),
        );
        target().join("debug")
    });
    let mut command = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
    let core = DEBUG.join("libinherit_core.rlib");
    command.args(["--edition=2024", "-Dwarnings", "--extern"]);
    command.arg(format!("inherit_core={}", core.display()));
    command.arg("-L").arg(DEBUG.join("deps"));
    command
}
