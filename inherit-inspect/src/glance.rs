//! The cheapest look at a process, to tell whether a closer one is worth its cost.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;

use crate::Error;
use crate::classify::futex::Futex;
use crate::classify::{file_lock, io};
use crate::process::{Call, Mapping, State, live};
use crate::runtime::{Access, Runtime};

/// One thread, by its system call alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Glance {
    /// Its id.
    pub tid: u32,
    /// If this is the same later, it has not run.
    pub switches: u64,
    /// The number and the first argument of the system call that it sleeps in.
    pub call: Option<(i64, u64)>,
    /// What that call looks like.
    pub class: Class,
}

/// What a system call looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// A wait for a futex that looks like a lock's, or for a file lock.
    Lock,
    /// Another untimed wait for a thread or a process: a futex, a pipe or a child.
    Peer,
    /// Any other timed wait for a futex.
    Poll,
    /// Anything else, or no call.
    Other,
}

/// The threads of process `pid`. It reads two small files for each, and no memory. For one that has not
/// run since the glance that `earlier` gives for its id, it reads a still smaller one.
pub fn glance(pid: u32, earlier: impl Fn(u32) -> Option<Glance>) -> Result<Vec<Glance>, Error> {
    let mut glances = Vec::new();
    let has_run = |&tid: &u32| {
        let same =
            earlier(tid).filter(|it| it.call.is_some() && live::turns(tid) == Some(it.switches));
        glances.extend(same);
        same.is_none()
    };
    let threads = live::threads_if(pid, has_run)?.into_iter().map(|thread| {
        let call = match thread.state {
            State::InCall(call) => Some(call),
            _ => None,
        };
        Glance {
            tid: thread.tid,
            switches: thread.switches,
            call: call.map(|call| (call.number, call.arguments[0])),
            class: call.map_or(Class::Other, |call| class(thread.tid, call)),
        }
    });
    glances.extend(threads);
    Ok(glances)
}

/// Those of `tids`, all of one process, that wait for a lock or an initialisation of the runtime, and the
/// serial of each wait. Their system calls do not show it. This reads no stack and no binary's file.
pub fn recorded_lock_waits(tids: &[u32]) -> HashMap<u32, u64> {
    let folder = |tid: u32| PathBuf::from(format!("/proc/{tid}"));
    let runtime = tids.first().and_then(|&tid| {
        let (mappings, memory) = live::open(&folder(tid)).ok()?;
        let is_image = |it: &&Mapping| {
            // Reading the mapping of a device could have effects.
            let is_file = it
                .file
                .as_ref()
                .is_some_and(|(name, _)| !name.starts_with("/dev/"));
            it.offset == 0 && !it.is_shared && is_file
        };
        let images: Vec<_> = mappings
            .iter()
            .filter(is_image)
            .map(|it| it.range.start)
            .collect();
        Runtime::read(&images, &|address, out| memory.read(address, out)).ok()?
    });
    let Some(runtime) = runtime else {
        return HashMap::new();
    };
    let own_tid = |tid| live::Status::read(&folder(tid)).ok()?.number("NSpid");
    let shares_ids = own_tid(tids[0]) == Some(tids[0]);
    let awaits_lock = |&tid: &u32| {
        let own_tid = (!shares_ids).then(|| own_tid(tid)).flatten();
        let awaited = runtime.awaited(own_tid.unwrap_or(tid))?;
        (!matches!(awaited.access, Access::Join | Access::Condition))
            .then_some((tid, awaited.serial))
    };
    tids.iter().filter_map(awaits_lock).collect()
}

fn class(tid: u32, call: Call) -> Class {
    let descriptor = |number| fs::read_link(format!("/proc/{tid}/fd/{number}")).ok();
    match Futex::of(call) {
        Some(futex) if futex.looks_like_lock() => Class::Lock,
        Some(futex) if futex.is_timed => Class::Poll,
        Some(_) => Class::Peer,
        None if file_lock::is_file_lock(call) => Class::Lock,
        None if io::may_await_peer(call, descriptor) => Class::Peer,
        None => Class::Other,
    }
}
