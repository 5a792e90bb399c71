//! Builds the two libraries that the command carries, and puts them in `OUT_DIR`.
//!
//! Stable Cargo cannot depend on a shared library, so a second Cargo builds them from the workspace.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

const LIBRARIES: [&str; 2] = ["libinherit.so", "libinherit_scheduler.so"];

/// What the libraries are made from, relative to the workspace.
const SOURCES: [&str; 9] = [
    "Cargo.lock",
    "Cargo.toml",
    "c-api/src",
    "inherit-core/Cargo.toml",
    "inherit-core/src",
    "inherit-preload",
    "inherit-scheduler",
    "inherit-trace",
    "inherit-words",
];

/// Beginnings of the variables that the second Cargo must not see: Clippy's, and profile settings,
/// since the libraries need unwinding and link-time optimisation however the command is built.
const WITHHELD: [&str; 3] = ["RUSTC_WORKSPACE_WRAPPER", "CLIPPY_", "CARGO_PROFILE_"];

fn main() -> Result<(), Box<dyn Error>> {
    let package = env::var_os("CARGO_MANIFEST_DIR").ok_or("CARGO_MANIFEST_DIR is not set")?;
    let workspace = Path::new(&package)
        .parent()
        .ok_or("inherit-cli must be built inside its workspace")?;
    for source in SOURCES {
        let source = workspace.join(source);
        println!("cargo::rerun-if-changed={}", source.display());
    }

    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    let (directory, triple) = (target_directory(&out), env::var("TARGET")?);
    fs::create_dir_all(&directory)?;
    // Builds of the command in other profiles take turns, up to the copy at the end.
    let turn = fs::File::create(directory.join("turn"))?;
    turn.lock()?;
    let cargo = |arguments: &[&str]| run_cargo(arguments, workspace, &directory, &triple);

    // Cargo goes by relative paths and times, so it could take another checkout's build for ours.
    let (marker, origin) = (directory.join("origin"), workspace.as_os_str());
    if fs::read(&marker).is_ok_and(|last| last != origin.as_encoded_bytes()) {
        for package in ["core", "preload", "scheduler", "trace", "words"] {
            cargo(&["clean", "-p", &format!("inherit-{package}")])?;
        }
    }
    fs::write(marker, origin.as_encoded_bytes())?;
    cargo(&["build", "-p", "inherit-preload", "-p", "inherit-scheduler"])?;

    let built = directory.join(&triple).join("release");
    for library in LIBRARIES {
        fs::copy(built.join(library), out.join(library))?;
    }
    Ok(())
}

/// One directory for all profiles and for Clippy, if `out` is `TARGET/PROFILE/build/PACKAGE/out`.
/// It cannot be `TARGET` itself, which the first Cargo has locked.
fn target_directory(out: &Path) -> PathBuf {
    let build = out.ancestors().nth(2).filter(|up| up.ends_with("build"));
    let target = build.and_then(|build| build.ancestors().nth(2));
    target.unwrap_or(out).join("carried-library")
}

fn run_cargo(
    arguments: &[&str],
    workspace: &Path,
    directory: &Path,
    triple: &str,
) -> Result<(), Box<dyn Error>> {
    let mut cargo = Command::new(env::var_os("CARGO").ok_or("CARGO is not set")?);
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if WITHHELD.iter().any(|start| text.starts_with(start)) {
            cargo.env_remove(&name);
        }
    }
    let status = cargo
        .current_dir(workspace)
        .args(arguments)
        .args(["--release", "--target", triple, "--target-dir"])
        .arg(directory)
        .env("CARGO_BUILD_BUILD_DIR", directory)
        .stdout(Stdio::from(io::stderr()))
        .status()?;
    if !status.success() {
        let command = arguments.join(" ");
        return Err(
            format!("cannot build the libraries: `cargo {command}` ended with {status}").into(),
        );
    }
    Ok(())
}
