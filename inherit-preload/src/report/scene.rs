//! Gathering all that a report says, while the cycle stands still.

use inherit_core::raw::{Cycle, Member};
use inherit_words::{Access, Diagnosis, Hang, Part, Role};

use super::inspect::{self, Module, Symbol, procfs};
use super::{List, sys, terms};
use crate::settings::{Action, RESCUE_AFTER};

const MOST_FRAMES: usize = 32;

/// What is made of a hang.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It is certain, or has lasted as long as the user allows.
    Deadlock(Action),
    Suspicion,
}

/// One hang.
pub(super) struct Scene {
    pub(super) id: u64,
    pub(super) hang: Hang,
    pub(super) verdict: Verdict,
    /// The caller, and then the paths of the threads that it waits for.
    pub(super) threads: List<Thread>,
    /// The program comes first.
    pub(super) binaries: List<Binary>,
    paths: List<u8>,
}

#[derive(Clone, Copy)]
pub(super) struct Thread {
    pub(super) id: u32,
    pub(super) name: procfs::ThreadName,
    pub(super) role: Role,
    pub(super) holds: Place,
    pub(super) held_at: Place,
    pub(super) access: Access,
    pub(super) wants: Place,
    /// The id of the thread that it joins.
    pub(super) joins: Option<u32>,
    pub(super) lends: bool,
    /// The id of the thread that it waits for, unless it is the caller.
    waits_for: u32,
    frames: [Place; MOST_FRAMES],
    depth: usize,
}

/// The address of a lock, or a return address.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    pub(super) address: usize,
    /// An index into [`Scene::binaries`], and the address as that file has it.
    pub(super) binary: Option<(usize, usize)>,
    pub(super) symbol: Option<Symbol>,
}

/// The file of a module. Its size and time are zero if it is gone.
#[derive(Clone, Copy)]
pub(super) struct Binary {
    module: Module,
    /// Its bounds in [`Scene::paths`].
    path: (usize, usize),
    pub(super) build_id: &'static [u8],
    pub(super) size: i64,
    pub(super) modified: i64,
}

impl Thread {
    pub(super) fn stack(&self) -> &[Place] {
        &self.frames[..self.depth]
    }
}

impl Scene {
    pub(super) fn of(cycle: &Cycle, id: u64, verdict: Verdict) -> Self {
        let mut scene = Self {
            id,
            hang: terms::hang(cycle.hang()),
            verdict,
            threads: List::new(),
            binaries: List::new(),
            paths: List::new(),
        };
        if let Some(program) = Module::program() {
            scene.index_of(program);
        }
        for member in [cycle.borrower()].into_iter().chain(cycle.blocked()) {
            let thread = scene.thread(member);
            scene.threads.push(thread);
        }
        scene
    }

    pub(super) fn diagnosis(&self) -> Diagnosis {
        let parts = self.threads.iter().map(|thread| Part {
            access: thread.access,
            role: thread.role,
            wants_own: thread.holds.address == thread.wants.address,
            lends: thread.lends,
        });
        Diagnosis::new(self.hang, parts, RESCUE_AFTER.get())
    }

    /// The index of a thread that keeps this one waiting.
    pub(super) fn blocker(&self, index: usize) -> Option<usize> {
        let waiter = &self.threads[index];
        if matches!(waiter.access, Access::Condition | Access::Nothing) {
            return None;
        }
        if index == 0 {
            return Some(1 % self.threads.len());
        }
        (self.threads.iter()).position(|other| other.id == waiter.waits_for)
    }

    pub(super) fn path(&self, binary: usize) -> &[u8] {
        let bounds = self.binaries.get(binary).map(|binary| binary.path);
        let path = bounds.and_then(|(start, end)| self.paths.get(start..end));
        path.unwrap_or_default()
    }

    pub(super) fn program(&self) -> &[u8] {
        self.path(0)
    }

    fn thread(&mut self, member: Member) -> Thread {
        let access = terms::access(&member);
        let exists = access != Access::Nothing;
        let joins = (access == Access::Join).then_some(member.wants as u32);
        let wants = if joins.is_some() { 0 } else { member.wants };
        // The site is known even where unwinding fails.
        let site = Some(member.wanted_at.0).filter(|&site| site != 0);
        let mut callers = inspect::callers(member.frame)
            .take_while(|_| member.frame.ip != 0)
            .peekable();
        callers.next_if(|&first| Some(first) == site);
        let mut frames = [Place::default(); MOST_FRAMES];
        let stack = frames.iter_mut().zip(site.into_iter().chain(callers));
        let depth = stack
            .map(|(frame, address)| *frame = self.code(address))
            .count();
        // The id of a thread that is gone may be another's by now.
        let name = if exists {
            procfs::ThreadName::of(member.thread_id)
        } else {
            procfs::ThreadName::default()
        };
        Thread {
            id: member.thread_id,
            name,
            role: terms::role(member.role),
            holds: self.place(member.holds, member.holds),
            held_at: self.code(member.held_at.0),
            access,
            wants: self.place(wants, wants),
            joins,
            lends: member.lends,
            waits_for: member.waits_for,
            frames,
            depth,
        }
    }

    /// A call may be the last instruction of its function.
    fn code(&mut self, return_address: usize) -> Place {
        self.place(return_address, return_address.saturating_sub(1))
    }

    /// Describes `address` by the module and symbol that `inside` lies in.
    fn place(&mut self, address: usize, inside: usize) -> Place {
        let module = Module::at(inside);
        Place {
            address,
            binary: module
                .and_then(|module| Some((self.index_of(module)?, module.offset_of(address)))),
            symbol: module.and_then(|module| Symbol::at(&module, inside)),
        }
    }

    fn index_of(&mut self, module: Module) -> Option<usize> {
        let known = self
            .binaries
            .iter()
            .position(|binary| binary.module == module);
        known.or_else(|| {
            let binary = self.binary(module);
            self.binaries.push(binary);
            self.binaries.is_whole().then(|| self.binaries.len() - 1)
        })
    }

    fn binary(&mut self, module: Module) -> Binary {
        let start = self.paths.len();
        // The loader's name for a module may be relative to a directory that the program has left.
        let mapped = procfs::file_at(module.start());
        let path = mapped.as_deref().unwrap_or_else(|| module.name());
        let deleted = path.strip_suffix(b" (deleted)");
        self.paths.extend(deleted.unwrap_or(path));
        let end = self.paths.len();
        let name = self.paths.terminate(start).filter(|_| deleted.is_none());
        let status = name.and_then(sys::status);
        Binary {
            module,
            path: (start, end),
            build_id: module.build_id().unwrap_or_default(),
            size: status.map_or(0, |status| status.st_size),
            modified: status.map_or(0, |status| status.st_mtime),
        }
    }
}
