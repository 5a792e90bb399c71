//! Gathering all that a report says, while the cycle stands still.

use inherit_core::raw::{SharedCycle, SharedMember, Site, SourceLine};
use inherit_words::{Access, Diagnosis, Hang, Part, Role};

use super::inspect::{self, Caller, Memory, Module, procfs};
use super::{List, identity, sys, terms};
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
    /// Copies of paths, names and build ids, since a module may be unloaded at any time.
    strings: List<u8>,
}

/// The bounds of one of [`Scene::strings`].
#[derive(Clone, Copy, Default)]
pub(super) struct Span(usize, usize);

#[derive(Clone, Copy)]
pub(super) struct Symbol {
    pub(super) name: Span,
    pub(super) start: usize,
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
    /// Only where the caller has named its source line. Otherwise the stack begins with the site.
    pub(super) wanted_at: Option<Place>,
    /// The id of the thread that it joins.
    pub(super) joins: Option<u32>,
    pub(super) lends: bool,
    /// The id of the thread that it waits for, unless it is the caller.
    waits_for: u32,
    frames: [Place; MOST_FRAMES],
    depth: usize,
    /// How many of the frames tell this hang from others.
    pub(super) distinct_frames: usize,
}

/// A place in the source, as a Rust caller names it.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub(super) file: Span,
    pub(super) line: u32,
    pub(super) column: u32,
}

/// The address of a lock, a return address, or the address at which a Rust caller keeps its source line.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    pub(super) address: usize,
    /// An index into [`Scene::binaries`], and the address as that file has it.
    pub(super) binary: Option<(usize, usize)>,
    pub(super) symbol: Option<Symbol>,
    /// Without a symbol, in a library's code: the last exported function before it.
    pub(super) near: Option<Span>,
    pub(super) source: Option<Source>,
    /// Whether it is the trampoline that a signal handler returns to.
    pub(super) is_signal_return: bool,
}

/// The file of a module. Its size and time are zero if it is gone.
#[derive(Clone, Copy)]
pub(super) struct Binary {
    module: Module,
    path: Span,
    pub(super) build_id: Span,
    pub(super) size: i64,
    pub(super) modified: i64,
}

impl Thread {
    pub(super) fn stack(&self) -> &[Place] {
        &self.frames[..self.depth]
    }
}

impl Scene {
    pub(super) fn of(cycle: &SharedCycle, id: u64, verdict: Verdict) -> Self {
        let mut scene = Self {
            id,
            hang: terms::hang(cycle.hang),
            verdict,
            threads: List::new(),
            binaries: List::new(),
            strings: List::new(),
        };
        let memory = &Memory::open();
        if let Some(program) = Module::program(memory) {
            scene.index_of(memory, program);
        }
        cycle.for_each_member(|member| {
            let thread = scene.thread(memory, cycle, member);
            scene.threads.push(thread);
        });
        scene
    }

    pub(super) fn diagnosis(&self) -> Diagnosis {
        let parts = self.threads.iter().map(|thread| Part {
            access: thread.access,
            role: thread.role,
            wants_own: thread.holds.address == thread.wants.address,
            lends: thread.lends,
            in_handler: thread.stack().iter().any(|frame| frame.is_signal_return),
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
        let path = self.binaries.get(binary).map(|binary| binary.path);
        self.string(path.unwrap_or_default())
    }

    pub(super) fn string(&self, Span(start, end): Span) -> &[u8] {
        self.strings.get(start..end).unwrap_or_default()
    }

    fn keep(&mut self, string: &[u8]) -> Span {
        let start = self.strings.len();
        self.strings.extend(string);
        Span(start, self.strings.len())
    }

    pub(super) fn program(&self) -> &[u8] {
        self.path(0)
    }

    fn thread(&mut self, memory: &Memory, cycle: &SharedCycle, shared: &SharedMember) -> Thread {
        let member = shared.member;
        let access = terms::access(&member);
        let exists = access != Access::Nothing;
        let joins = (access == Access::Join).then_some(member.wants as u32);
        let wants = if joins.is_some() { 0 } else { member.wants };
        let wanted_at = self.source(memory, member.wanted_at, shared.wanted_on);
        // The site is known even where unwinding fails.
        let site = Some(member.wanted_at.0).filter(|&site| site != 0 && wanted_at.is_none());
        let mut callers = inspect::callers(memory, member.frame)
            .take_while(|_| member.frame.ip != 0)
            .peekable();
        let unwound = callers.next_if(|first| Some(first.address) == site);
        let site = unwound.or(site.map(|address| Caller {
            address,
            is_signal_return: false,
        }));
        let mut frames = [Place::default(); MOST_FRAMES];
        let stack = frames.iter_mut().zip(site.into_iter().chain(callers));
        let depth = stack
            .map(
                |(
                    frame,
                    Caller {
                        address,
                        is_signal_return,
                    },
                )| {
                    *frame = Place {
                        is_signal_return,
                        ..self.code(memory, address)
                    }
                },
            )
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
            holds: self.place(memory, member.holds, member.holds),
            held_at: (self.source(memory, member.held_at, shared.held_on))
                .unwrap_or_else(|| self.code(memory, member.held_at.0)),
            access,
            wants: self.place(memory, wants, wants),
            wanted_at,
            joins,
            lends: member.lends,
            waits_for: member.waits_for,
            frames,
            depth,
            distinct_frames: identity::depth(cycle, shared),
        }
    }

    fn source(&mut self, memory: &Memory, site: Site, source: SourceLine) -> Option<Place> {
        let (file, line, column) = source.get()?;
        let file = self.keep(file);
        Some(Place {
            source: Some(Source { file, line, column }),
            ..self.place(memory, site.address(), site.address())
        })
    }

    /// A call may be the last instruction of its function.
    fn code(&mut self, memory: &Memory, return_address: usize) -> Place {
        self.place(memory, return_address, return_address.saturating_sub(1))
    }

    /// Describes `address` by the module and symbol that `inside` lies in.
    fn place(&mut self, memory: &Memory, address: usize, inside: usize) -> Place {
        let module = Module::at(memory, inside);
        let symbol = module.and_then(|module| inspect::Symbol::at(memory, &module, inside));
        let binary = module
            .and_then(|module| Some((self.index_of(memory, module)?, module.offset_of(address))));
        let mut place = Place {
            address,
            binary,
            ..Place::default()
        };
        // A program exports too little to go by, and libc's own functions say nothing of the hang.
        let is_library = binary.is_some_and(|(index, _)| index > 0) && !self.is_in_libc(&place);
        match symbol {
            Some(inspect::Symbol {
                name,
                start,
                covers: true,
            }) => {
                place.symbol = Some(Symbol {
                    name: self.keep(&name),
                    start,
                });
            }
            Some(nearest) if is_library && inside != address => {
                place.near = Some(self.keep(&nearest.name))
            }
            _ => {}
        }
        place
    }

    pub(super) fn is_in_libc(&self, place: &Place) -> bool {
        let path = place.binary.map_or(&[][..], |(index, _)| self.path(index));
        let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        inherit_words::is_libc(name)
    }

    fn index_of(&mut self, memory: &Memory, module: Module) -> Option<usize> {
        let known = self
            .binaries
            .iter()
            .position(|binary| binary.module == module);
        known.or_else(|| {
            let binary = self.binary(memory, module);
            self.binaries.push(binary);
            self.binaries.is_whole().then(|| self.binaries.len() - 1)
        })
    }

    fn binary(&mut self, memory: &Memory, module: Module) -> Binary {
        // The loader's name for a module may be relative to a directory that the program has left.
        let path = procfs::file_at(module.start()).unwrap_or_else(|| module.name(memory));
        let deleted = path.strip_suffix(b" (deleted)");
        let span = self.keep(deleted.unwrap_or(&path));
        let name = self.strings.terminate(span.0).filter(|_| deleted.is_none());
        let status = name.and_then(sys::status);
        Binary {
            module,
            path: span,
            build_id: self.keep(module.build_id(memory).as_deref().unwrap_or_default()),
            size: status.map_or(0, |status| status.st_size),
            modified: status.map_or(0, |status| status.st_mtime),
        }
    }
}
