//! What a thread waits for, and who can end that wait.

/// The kind of thing that a thread waits for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Mutex,
    Read,
    Write,
    Spinlock,
    Once,
    Stream,
    Malloc,
    Loader,
    GMutex,
    QMutex,
    RustMutex,
    RustRwLock,
    ParkingLotMutex,
    ParkingLotRwLock,
    PythonLock,
    Gil,
    FileLock,
    Condition,
    Semaphore,
    Barrier,
    Future,
    Channel,
    Parked,
    Futex,
    Join,
    Child,
    PipeRead,
    PipeWrite,
    Io,
    Signal,
    Sleep,
    Kernel,
    Stopped,
    #[default]
    Running,
}

impl Kind {
    /// Whether some thread holds such a thing, and is expected to let go of it soon.
    pub fn is_lock(self) -> bool {
        self as u8 <= Self::FileLock as u8
    }

    /// Whether a signal handler ends a wait for it, among the kinds that record who is in the way.
    pub fn is_interruptible(self) -> bool {
        use Kind::*;
        matches!(self, PythonLock | FileLock | Child | PipeRead | PipeWrite)
    }
}

/// How a wait can end, apart from getting what it wants.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Timing {
    /// It sleeps until it is woken.
    Forever,
    /// It spins, or wakes now and then, but does not give up.
    Polls,
    /// It has a timeout, or depends on the world outside.
    #[default]
    Ends,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Wait {
    pub kind: Kind,
    /// Of the object, if that is in memory.
    pub address: u64,
    /// Printable.
    pub name: Option<String>,
    pub timing: Timing,
    /// It ends only when each of these is met.
    pub needs: Vec<Need>,
    /// Whether only a thread of the same process can end it.
    pub is_local: bool,
    /// Whether a thread other than its holder may unlock the lock.
    pub any_may_unlock: bool,
    /// Set if the runtime has recorded the wait, and then the same for as long as that lasts.
    pub serial: Option<u64>,
    /// Whether the preload library serves it.
    pub is_preload: bool,
    /// Whether it sleeps on glibc's condition, whatever is built on that.
    pub is_on_pthread_condition: bool,
}

/// Something that any one of some parties must do.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Need {
    pub any_of: Vec<Party>,
    /// If it is not certain, why it is believed.
    pub guess: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Party {
    Thread {
        pid: u32,
        tid: u32,
    },
    /// Any of its threads.
    Process(u32),
    /// A holder that no longer exists. Its id is zero if unknown.
    Gone {
        tid: u32,
        is_lost_in_fork: bool,
    },
}

impl Need {
    pub fn recorded(party: Party) -> Self {
        Self {
            any_of: vec![party],
            guess: None,
        }
    }
}

impl Party {
    pub fn pid(self) -> Option<u32> {
        match self {
            Self::Thread { pid, .. } | Self::Process(pid) => Some(pid),
            Self::Gone { .. } => None,
        }
    }
}

impl Wait {
    pub fn of(kind: Kind) -> Self {
        Self {
            kind,
            ..Self::default()
        }
    }

    pub fn parties(&self) -> impl Iterator<Item = Party> {
        self.needs
            .iter()
            .flat_map(|need| need.any_of.iter().copied())
    }
}
