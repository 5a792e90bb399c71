//! Putting a preload library that this executable carries where programs can load it.
//!
//! Whoever can replace that file runs code as the user, so every folder on its path is checked.

use std::env;
use std::fmt::Write as _;
use std::fs::{self, DirBuilder, Metadata, Permissions};
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{StatVfsMountFlags, statvfs};
use rustix::process::geteuid;
use tempfile::NamedTempFile;

/// A library that `build.rs` has made.
pub struct Library {
    stem: &'static str,
    contents: &'static [u8],
}

/// The locks, for `inherit run`.
pub static LOCKS: Library = Library {
    stem: "libinherit",
    contents: include_bytes!(concat!(env!("OUT_DIR"), "/libinherit.so")),
};

/// The scheduler, for `inherit explore` and `inherit replay`.
pub static SCHEDULER: Library = Library {
    stem: "libinherit_scheduler",
    contents: include_bytes!(concat!(env!("OUT_DIR"), "/libinherit_scheduler.so")),
};

/// The loader splits `LD_PRELOAD` at the first two and expands the third, and has no escapes.
const SPECIAL_TO_LOADER: &[u8] = b" :$";
const WRITABLE_BY_OTHERS: u32 = libc::S_IWGRP | libc::S_IWOTH;

/// Gives the path of an intact copy, in the first folder that is fit for one.
pub fn install(library: &Library) -> Result<PathBuf> {
    let mut refusals = String::new();
    for (base, name) in folders() {
        match prepare_folder(&base, &name).and_then(|folder| write_into(&folder, library)) {
            Ok(path) => return Ok(path),
            Err(error) => write!(refusals, "\n  {}: {error:#}", base.join(name).display())?,
        }
    }
    bail!("no folder can hold the preload library; set XDG_CACHE_HOME to one of your own{refusals}")
}

/// Each folder to try, as its parent and its name.
fn folders() -> impl Iterator<Item = (PathBuf, String)> {
    let variable = |name| env::var_os(name).map(PathBuf::from);
    let personal = [
        variable("XDG_CACHE_HOME"),
        variable("HOME").map(|home| home.join(".cache")),
        variable("XDG_RUNTIME_DIR"),
    ];
    let shared = [
        variable("TMPDIR"),
        Some("/tmp".into()),
        Some("/var/tmp".into()),
    ];
    let named = |name: String| move |base: Option<PathBuf>| Some((base?, name.clone()));
    let personal = personal.into_iter().filter_map(named("inherit".into()));
    let shared_name = format!("inherit-{}", geteuid().as_raw());
    personal
        .chain(shared.into_iter().filter_map(named(shared_name)))
        .filter(|(base, _)| base.is_absolute())
}

fn prepare_folder(base: &Path, name: &str) -> Result<PathBuf> {
    if let Some(parent) = base.parent().filter(|_| !base.exists()) {
        // Checked first, so that `sudo` leaves no folder of root's in the user's home.
        trusted_path(parent)?;
        create_folder(base, 0o700)?;
    }
    let base = trusted_path(base)?;
    let bytes = base.as_os_str().as_bytes();
    ensure!(
        !bytes.iter().any(|byte| SPECIAL_TO_LOADER.contains(byte)),
        "LD_PRELOAD cannot carry a space, a colon or a dollar sign"
    );
    let folder = base.join(name);
    // Readable by all, for children that change their user.
    create_folder(&folder, 0o755)?;
    let status = fs::symlink_metadata(&folder)?;
    ensure!(
        status.is_dir() && only_we_can_write(&status),
        "it is not a folder that only you can write"
    );
    ensure!(
        !statvfs(&folder)?.f_flag.contains(StatVfsMountFlags::NOEXEC),
        "it is mounted noexec"
    );
    Ok(folder)
}

fn create_folder(path: &Path, mode: u32) -> io::Result<()> {
    match DirBuilder::new().mode(mode).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        result => result,
    }
}

/// Resolves links, and checks that no other user can rename what we put in `folder`.
fn trusted_path(folder: &Path) -> Result<PathBuf> {
    let folder = folder.canonicalize()?;
    // In a user namespace, root's files may show another id.
    let trusted = [geteuid().as_raw(), 0, fs::metadata("/")?.uid()];
    for ancestor in folder.ancestors() {
        let status = fs::metadata(ancestor)?;
        let guarded = status.mode() & WRITABLE_BY_OTHERS == 0 || status.mode() & libc::S_ISVTX != 0;
        ensure!(
            guarded && trusted.contains(&status.uid()),
            "another user can write to {}",
            ancestor.display()
        );
    }
    Ok(folder)
}

fn only_we_can_write(status: &Metadata) -> bool {
    status.uid() == geteuid().as_raw() && status.mode() & WRITABLE_BY_OTHERS == 0
}

fn write_into(folder: &Path, library: &Library) -> Result<PathBuf> {
    // The hash only keeps versions apart. What is trusted is the comparison of the contents.
    let mut hasher = DefaultHasher::new();
    hasher.write(library.contents);
    let path = folder.join(format!("{}-{:016x}.so", library.stem, hasher.finish()));
    if !is_intact(&path, library) {
        // By renaming, since other runs may be loading or writing the same file.
        let mut fresh = NamedTempFile::new_in(folder)?;
        fresh
            .write_all(library.contents)
            .context("cannot write the file")?;
        let readable = Permissions::from_mode(0o644);
        fresh.as_file().set_permissions(readable)?;
        fresh.persist(&path)?;
    }
    Ok(path)
}

fn is_intact(path: &Path, library: &Library) -> bool {
    fs::symlink_metadata(path).is_ok_and(|status| status.is_file() && only_we_can_write(&status))
        && fs::read(path).is_ok_and(|contents| contents == library.contents)
}
