//! The processes that outlive the program, and so may yet meet a deadlock.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use object::LittleEndian;
use object::read::elf::{Dyn, ElfFile64};
use object::{Object, ObjectSymbol, elf};

/// The kernel keeps this much of a process's name.
const NAME_BYTES: usize = 15;
/// A function with one of these in its name may lock, or bring in code that does.
const ACTIVE_IMPORTS: [&str; 16] = [
    "pthread_",
    "mtx_",
    "cnd_",
    "thrd_",
    "call_once",
    "inherit_",
    "fork",
    "clone",
    "exec",
    "spawn",
    "system",
    "popen",
    "wordexp",
    "dlopen",
    "dlsym",
    "syscall",
];

/// Describes those that matter, among the users of `file`, which is at `path`.
pub fn describe(file: &File, path: &Path, excused: &[OsString]) -> io::Result<Vec<String>> {
    if !is_in_use(file)? {
        return Ok(Vec::new());
    }
    let users = users(path);
    let is_excused = |name: &Vec<u8>| {
        let is_it = |it: &OsString| it.as_bytes().chunks(NAME_BYTES).next() == Some(name);
        excused.iter().any(is_it)
    };
    let mut names: Vec<_> = (users.iter())
        .filter(|(process, name)| !is_excused(name) && may_lend(process))
        .map(|(_, name)| String::from_utf8_lossy(name))
        .collect();
    // `/proc` hides the mappings of some processes, such as other users'.
    if names.is_empty() && users.len() < locks_on(file)?.max(1) && is_in_use(file)? {
        names.push("a process".into());
    }
    let describe = |name| format!("{name} is still running");
    Ok(names.iter().map(describe).collect())
}

/// Whether the process with this folder in `/proc` is running, and is more than a tool like `sleep`.
pub fn may_lend(process: &Path) -> bool {
    match fs::read(process.join("exe")) {
        Ok(program) => is_inert(&program) != Some(true),
        Err(error) => error.kind() != io::ErrorKind::NotFound,
    }
}

/// Whether a program needs no library but libc, and nothing of it that locks or runs other code.
fn is_inert(program: &[u8]) -> Option<bool> {
    let file = ElfFile64::<LittleEndian>::parse(program).ok()?;
    let sections = file.elf_section_table();
    let (entries, link) = sections.dynamic(LittleEndian, program).ok()??;
    let strings = sections.strings(LittleEndian, program, link).ok()?;
    let libraries = (entries.iter())
        .filter(|entry| entry.tag32(LittleEndian) == Some(elf::DT_NEEDED))
        .map(|entry| entry.string(LittleEndian, strings).ok());
    let is_active = |name: &str| ACTIVE_IMPORTS.iter().any(|part| name.contains(part));
    let mut imports = file.dynamic_symbols().filter(ObjectSymbol::is_undefined);
    Some(
        libraries.eq([Some(&b"libc.so.6"[..])])
            && !imports.any(|import| import.name().map_or(true, is_active)),
    )
}

fn is_in_use(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => file.unlock().map(|()| false),
        Err(TryLockError::WouldBlock) => Ok(true),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Each program has its own, which the children of its forks share.
fn locks_on(file: &File) -> io::Result<usize> {
    let inode = format!(":{} ", file.metadata()?.ino());
    let locks = fs::read_to_string("/proc/locks").unwrap_or_default();
    let is_ours = |line: &&str| line.contains("FLOCK") && line.contains(&inode);
    Ok(locks.lines().filter(is_ours).count())
}

/// The folder in `/proc` and the name of each process that shows a mapping of `path`.
fn users(path: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let if_user = |process: PathBuf| {
        let maps = fs::read(process.join("maps")).ok()?;
        let mut lines = maps.split(|&byte| byte == b'\n');
        lines.find(|line| line.ends_with(path.as_os_str().as_bytes()))?;
        let name = fs::read(process.join("comm")).ok()?;
        Some((process, name.strip_suffix(b"\n")?.to_vec()))
    };
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    processes
        .filter_map(|entry| if_user(entry.path()))
        .collect()
}
