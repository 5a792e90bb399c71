//! Reading a core file, from the kernel or from `gcore`.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::rc::Rc;

use inherit_report::printable;
use memmap2::Mmap;
use object::elf::{self, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader};
use object::{LittleEndian, Object};

use super::memory::{Extent, PAGE};
use super::{CALL_NUMBER, Call, KERNEL_REGISTERS, Mapping, Memory, RESULT};
use super::{Registers, Snapshot, State, Thread, live};
use crate::Error;

/// Offsets in the notes `NT_PRSTATUS` and `NT_PRPSINFO`.
const THREAD_ID: usize = 32;
const THREAD_REGISTERS: usize = 112;
/// The register that points to a thread's `struct pthread`.
const THREAD_POINTER: usize = 21;
const PROCESS_ID: usize = 24;
const PROCESS_NAME: usize = 40;

/// Also gives warnings.
pub(crate) fn read(path: &Path) -> Result<(Snapshot, Vec<String>), Error> {
    let failed = |error| Error::Io(path.to_owned(), error);
    let file = open_regular(path).map_err(failed)?;
    // SAFETY: the bytes are only read, and not after this function.
    let bytes = unsafe { Mmap::map(&file) }.map_err(failed)?;
    parse(&bytes, Rc::new(file)).map_err(|reason| {
        Error::Unsupported(format!("{} {reason}", printable(&path.to_string_lossy())))
    })
}

/// Opening a FIFO or a device could block, or have effects.
pub(crate) fn open_regular(path: &Path) -> io::Result<File> {
    match fs::metadata(path)?.is_file() {
        true => File::open(path),
        false => Err(io::Error::other("not a regular file")),
    }
}

fn parse(bytes: &[u8], file: Rc<File>) -> Result<(Snapshot, Vec<String>), &'static str> {
    const NO_CORE: &str = "is not the core file of a 64-bit program";
    const DAMAGED: &str = "is cut short or damaged: its threads cannot be read";
    let header = FileHeader64::<LittleEndian>::parse(bytes).map_err(|_| NO_CORE)?;
    (header.e_type(LittleEndian) == elf::ET_CORE)
        .then_some(())
        .ok_or(NO_CORE)?;
    if header.e_machine(LittleEndian) != elf::EM_X86_64 {
        return Err("is not the core file of an x86-64 program");
    }
    let (mut threads, mut files, mut extents) = (Vec::new(), Vec::new(), Vec::new());
    let (mut process, mut anonymous, mut warnings) = (None, Vec::new(), Vec::new());
    for segment in header
        .program_headers(LittleEndian, bytes)
        .map_err(|_| DAMAGED)?
    {
        let (start, (offset, size)) = (
            segment.p_vaddr(LittleEndian),
            segment.file_range(LittleEndian),
        );
        if segment.p_type(LittleEndian) == elf::PT_LOAD {
            let (range, file) = (start..start.saturating_add(size), file.clone());
            extents.push(Extent {
                range,
                file,
                offset,
            });
            anonymous.push(start..start.saturating_add(segment.p_memsz(LittleEndian)));
            if offset.saturating_add(size) > bytes.len() as u64 && warnings.is_empty() {
                warnings.push("the core file is cut short, so some memory is missing".to_owned());
            }
        }
        let Some(mut notes) = segment.notes(LittleEndian, bytes).map_err(|_| DAMAGED)? else {
            continue;
        };
        while let Some(note) = notes.next().map_err(|_| DAMAGED)? {
            match (note.name(), note.n_type(LittleEndian)) {
                (b"CORE", elf::NT_PRSTATUS) => threads.push(thread(note.desc()).ok_or(DAMAGED)?),
                (b"CORE", elf::NT_PRPSINFO) => process = identity(note.desc()),
                (b"CORE", elf::NT_FILE) => files = mapped_files(note.desc()).ok_or(DAMAGED)?,
                _ => {}
            }
        }
    }
    let first = threads.first().ok_or(DAMAGED)?.0.tid;
    let (pid, name) = process.unwrap_or((first, String::new()));
    let dumped = Memory::new(extents.clone());
    let threads = with_own_ids(threads, &dumped);
    warnings.extend(drop_changed_files(&mut files, &dumped));
    extents.extend(file_extents(&files));
    anonymous.retain(|range| !files.iter().any(|it| it.range.contains(&range.start)));
    let mut mappings = files;
    mappings.extend(anonymous.into_iter().map(|range| Mapping {
        range,
        offset: 0,
        is_shared: false,
        file: None,
    }));
    mappings.sort_by_key(|mapping| mapping.range.start);
    let snapshot = Snapshot {
        pid,
        name,
        threads,
        mappings,
        memory: Memory::new(extents),
        live: None,
    };
    Ok((snapshot, warnings))
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u64> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|word| u64::from_le_bytes(*word))
}

fn id(note: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*note.get(offset..)?.first_chunk()?))
}

fn identity(note: &[u8]) -> Option<(u32, String)> {
    let name = note
        .get(PROCESS_NAME..PROCESS_NAME + 16)?
        .split(|&byte| byte == 0)
        .next()?;
    Some((
        id(note, PROCESS_ID)?,
        String::from_utf8_lossy(name).into_owned(),
    ))
}

/// `gcore` writes the ids that it sees, and in a container the locks have others. Another libc's
/// records could pass for glibc's, so they are believed only if they all give different ids.
fn with_own_ids(threads: Vec<(Thread, u64)>, dumped: &Memory) -> Vec<Thread> {
    let own_id = |it: &(Thread, u64)| {
        dumped
            .id_of_pthread(it.1)
            .filter(|id| (1..1 << 22).contains(id))
    };
    let ids: Vec<_> = threads.iter().filter_map(own_id).collect();
    let are_believed = HashSet::<&u32>::from_iter(&ids).len() == threads.len();
    let mut threads: Vec<_> = threads.into_iter().map(|it| it.0).collect();
    for (thread, id) in threads.iter_mut().zip(ids).filter(|_| are_believed) {
        thread.own_tid = id;
    }
    threads.sort_by_key(|thread| thread.tid);
    threads
}

/// Also gives its thread pointer.
fn thread(note: &[u8]) -> Option<(Thread, u64)> {
    let words: Vec<_> = words(note.get(THREAD_REGISTERS..)?)
        .take(KERNEL_REGISTERS)
        .collect();
    let words: [u64; KERNEL_REGISTERS] = words.try_into().ok()?;
    let call = Call {
        number: words[CALL_NUMBER] as i64,
        arguments: [14, 13, 12, 7, 9, 8].map(|index| words[index]),
    };
    // The dump has interrupted each call that slept, so its result asks for a restart.
    let was_asleep = call.number >= 0 && matches!(-(words[RESULT] as i64 as i128), 4 | 512..=516);
    let tid = id(note, THREAD_ID)?;
    let thread = Thread {
        tid,
        own_tid: tid,
        name: String::new(),
        state: match call.number {
            _ if !was_asleep => State::Running,
            libc::SYS_restart_syscall => State::InCall(live::restarted(call, "")),
            _ => State::InCall(call),
        },
        sleeps: 0,
        switches: 0,
        usage: None,
        registers: Registers::of_kernel(&words),
    };
    Some((thread, words[THREAD_POINTER]))
}

/// The note has a count, the size of a page, three numbers for each mapping, and then their paths.
fn mapped_files(note: &[u8]) -> Option<Vec<Mapping>> {
    let mut head = words(note);
    let (count, page) = (usize::try_from(head.next()?).ok()?, head.next()?);
    let (numbers, names) = note.get(16..)?.split_at_checked(count.checked_mul(24)?)?;
    let numbers: Vec<_> = words(numbers).collect();
    let mapping = |(&[start, end, offset], name): (&[u64; 3], &[u8])| {
        let name = String::from_utf8_lossy(name).into_owned();
        Mapping {
            range: start..end,
            offset: offset.saturating_mul(page),
            is_shared: name.starts_with("/dev/")
                || name.starts_with("/SYSV")
                || name.starts_with("/memfd:"),
            file: Some((name.clone(), name.into())),
        }
    };
    Some(
        numbers
            .as_chunks()
            .0
            .iter()
            .zip(names.split(|&byte| byte == 0))
            .map(mapping)
            .collect(),
    )
}

/// A dump has the first page of each binary, which holds its build id.
fn drop_changed_files(files: &mut [Mapping], dumped: &Memory) -> Vec<String> {
    let has_changed = |mapping: &Mapping| {
        let (name, path) = mapping.file.as_ref().filter(|_| mapping.offset == 0)?;
        let page = dumped.bytes::<{ PAGE as usize }>(mapping.range.start)?;
        // SAFETY: the bytes are only read, and not after this function.
        let bytes = unsafe { Mmap::map(&open_regular(path).ok()?) }.ok()?;
        let id = object::File::parse(&*bytes).ok()?.build_id().ok()??;
        let has_id = |page: &[u8]| id.is_empty() || page.windows(id.len()).any(|it| it == id);
        let is_checkable = page.starts_with(&elf::ELFMAG) && has_id(bytes.get(..PAGE as usize)?);
        (is_checkable && !has_id(&page)).then(|| name.clone())
    };
    let changed: Vec<_> = files.iter().filter_map(has_changed).collect();
    for mapping in files {
        mapping.file.take_if(|(name, _)| changed.contains(name));
    }
    let warning = |name: &String| {
        format!(
            "{} has changed since the dump, so its frames are left out",
            printable(name)
        )
    };
    changed.iter().map(warning).collect()
}

/// A dump leaves out code that is as in its file.
fn file_extents(files: &[Mapping]) -> Vec<Extent> {
    let by_file = files.chunk_by(|one, next| one.file == next.file);
    let opened = by_file.filter_map(|parts| {
        Some((
            parts,
            Rc::new(open_regular(&parts[0].file.as_ref()?.1).ok()?),
        ))
    });
    let extents = opened.flat_map(|(parts, file)| {
        parts.iter().map(move |part| Extent {
            range: part.range.clone(),
            file: file.clone(),
            offset: part.offset,
        })
    });
    extents.collect()
}
