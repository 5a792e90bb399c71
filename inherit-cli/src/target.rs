//! Recognising programs into which a library cannot be loaded.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{env, fmt};

use object::read::elf::{FileHeader, ProgramHeader};
use object::{LittleEndian, ReadCache, elf};
use rustix::fs::{Access, StatVfsMountFlags, access, getxattr, statvfs};
use rustix::process::{getgid, getuid};

/// How much of a `#!` line the kernel reads.
const HEAD_BYTES: u64 = 256;
/// The kernel follows four interpreters.
const LONGEST_CHAIN: usize = 5;
/// Where `execvp` looks if `PATH` is unset.
const DEFAULT_PATH: &str = "/bin:/usr/bin";

/// Why a program will run without the library.
pub struct Obstacle {
    file: PathBuf,
    /// The script of which `file` is the interpreter.
    script: Option<PathBuf>,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Static,
    SetUid,
    SetGid,
    Capabilities,
    Architecture,
    Musl,
}

impl Obstacle {
    /// Whether `LD_PRELOAD` can stay, for the sake of children. musl's loader would fail on it.
    pub fn tolerates_preload(&self) -> bool {
        self.kind != Kind::Musl
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.file.display())?;
        if let Some(script) = &self.script {
            write!(out, ", the interpreter of {},", script.display())?;
        }
        let fact = match self.kind {
            Kind::Static => "is statically linked",
            Kind::SetUid => "is set-uid",
            Kind::SetGid => "is set-gid",
            Kind::Capabilities => "has file capabilities",
            Kind::Architecture => "is built for another architecture than x86-64",
            Kind::Musl => "is linked with musl, not glibc",
        };
        write!(out, " {fact}")
    }
}

/// Inspects `program`, or its interpreter. What cannot be read is left for `exec` to judge.
pub fn obstacle(program: &Path) -> Option<Obstacle> {
    let mut file = locate(program)?;
    let mut script = None;
    for _ in 0..LONGEST_CHAIN {
        let head = head(&file).unwrap_or_default();
        let Some(line) = head.strip_prefix(b"#!") else {
            let kind = linking(&file, &head).or_else(|| privilege(&file))?;
            return Some(Obstacle { file, script, kind });
        };
        script.get_or_insert(file);
        file = interpreter(line).filter(|path| is_executable(path))?;
    }
    None
}

/// The file that `exec` would run.
pub fn locate(program: &Path) -> Option<PathBuf> {
    if program.as_os_str().as_bytes().contains(&b'/') {
        return is_executable(program).then(|| program.into());
    }
    let folders = env::var_os("PATH").unwrap_or(DEFAULT_PATH.into());
    let mut candidates = env::split_paths(&folders).map(|folder| folder.join(program));
    candidates.find(|path| is_executable(path))
}

fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, Access::EXEC_OK).is_ok()
}

fn head(path: &Path) -> Option<Vec<u8>> {
    let mut head = Vec::new();
    let file = File::open(path).ok()?;
    file.take(HEAD_BYTES).read_to_end(&mut head).ok()?;
    Some(head)
}

/// The program that a `#!` line names, looking through `env`.
fn interpreter(text: &[u8]) -> Option<PathBuf> {
    let line = text.split(|&byte| byte == b'\n').next()?;
    let mut words = line
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty());
    let path = |word| Path::new(OsStr::from_bytes(word));
    let first = path(words.next()?);
    if !first.ends_with("env") {
        return Some(first.into());
    }
    let name = words.find(|word| !word.starts_with(b"-") && !word.contains(&b'='))?;
    locate(path(name))
}

fn linking(path: &Path, head: &[u8]) -> Option<Kind> {
    if !head.starts_with(&elf::ELFMAG) {
        return None;
    }
    let data = &ReadCache::new(File::open(path).ok()?);
    let header = elf::FileHeader64::<LittleEndian>::parse(data).ok();
    let Some(header) = header.filter(|it| it.e_machine(LittleEndian) == elf::EM_X86_64) else {
        return Some(Kind::Architecture);
    };
    let mut segments = header.program_headers(LittleEndian, data).ok()?.iter();
    match segments.find_map(|segment| segment.interpreter(LittleEndian, data).ok()?) {
        Some(loader) => {
            is_named(Path::new(OsStr::from_bytes(loader)), "ld-musl").then_some(Kind::Musl)
        }
        // The loader itself has no loader, and does honour `LD_PRELOAD`.
        None => (!is_named(&path.canonicalize().ok()?, "ld-linux")).then_some(Kind::Static),
    }
}

fn is_named(path: &Path, prefix: &str) -> bool {
    let name = path.file_name().unwrap_or_default();
    name.as_bytes().starts_with(prefix.as_bytes())
}

/// The loader ignores `LD_PRELOAD` in a program that gains privileges as it starts.
fn privilege(path: &Path) -> Option<Kind> {
    let status = path.metadata().ok()?;
    let has = |bits| status.mode() & bits == bits;
    let size_only: &mut [u8] = &mut [];
    if statvfs(path)
        .ok()?
        .f_flag
        .contains(StatVfsMountFlags::NOSUID)
    {
        None
    } else if has(libc::S_ISUID) && status.uid() != getuid().as_raw() {
        Some(Kind::SetUid)
    } else if has(libc::S_ISGID | libc::S_IXGRP) && status.gid() != getgid().as_raw() {
        Some(Kind::SetGid)
    } else if !getuid().is_root() && getxattr(path, "security.capability", size_only).is_ok() {
        Some(Kind::Capabilities)
    } else {
        None
    }
}
