//! The kinds of hang, wait and hold, with their names in the log and their words in a report.

/// A value that the log spells as one word.
pub trait Term: Copy + 'static {
    /// Every value.
    const ALL: &[Self];

    /// The word in the log.
    fn name(self) -> &'static str;
}

/// The first value is the default: it is what a log means by leaving the field out.
macro_rules! term {
    ($(#[$about:meta])* $term:ident { $($(#[$doc:meta])* $value:ident = $name:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
        pub enum $term {
            #[default]
            $($(#[$doc])* $value,)*
        }

        impl Term for $term {
            const ALL: &[Self] = &[$(Self::$value),*];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$value => $name,)*
                }
            }
        }
    };
}

term! {
    /// Why a thread cannot go on.
    Hang {
        /// A cycle that a loan can break.
        Cycle = "cycle",
        /// A cycle with nothing to lend.
        Stuck = "stuck",
        /// It waits for a mutex that it holds.
        Relock = "relock",
        /// The owner has exited.
        OwnerExited = "owner_exited",
        /// The owner is a thread of the parent process.
        OwnerLostInFork = "owner_lost_in_fork",
        /// The owner sleeps in an untimed condition wait.
        OwnerInCondition = "owner_in_condition",
        /// A cycle through a lock that a non-owner has unlocked before.
        UnknownOwner = "unknown_owner",
        /// A relock that rescues have nested as deep as they go.
        EndlessRelock = "endless_relock",
    }
}

term! {
    /// What a thread waits for.
    Access {
        /// A mutex.
        Lock = "lock",
        /// A read-write lock, to read.
        Read = "read",
        /// A read-write lock, to write.
        Write = "write",
        /// A robust or priority-inheritance mutex.
        GlibcMutex = "glibc_mutex",
        /// The end of an initialisation.
        Once = "once",
        /// The end of a thread.
        Join = "join",
        /// A signal on a condition.
        Condition = "condition",
        /// Nothing: the thread is gone.
        Nothing = "nothing",
    }
}

term! {
    /// Why another thread waits for this one.
    Role {
        /// It owns a mutex.
        Owner = "owner",
        /// It holds a read-write lock to read.
        Reader = "reader",
        /// It holds a read-write lock to write.
        Writer = "writer",
        /// It waits to write, and readers must let it go first.
        QueuedWriter = "queued_writer",
        /// It runs an initialisation.
        Initialiser = "initialiser",
        /// It is being joined.
        Joined = "joined",
        /// It has a loan.
        Borrower = "borrower",
    }
}

impl Hang {
    /// If not, the program may be healthy, and is rescued only on request.
    #[must_use]
    pub fn is_certain(self) -> bool {
        matches!(self, Self::Cycle | Self::Stuck)
    }

    /// Whether no loan or rescue ends it, whatever the settings.
    #[must_use]
    pub fn is_final(self) -> bool {
        matches!(self, Self::Stuck | Self::EndlessRelock)
    }
}

impl Access {
    /// The words before and after the name of what is waited for.
    #[must_use]
    pub fn phrase(self) -> (&'static str, &'static str) {
        match self {
            Self::Lock => ("wants", ""),
            Self::Read => ("wants", " for reading"),
            Self::Write => ("wants", " for writing"),
            Self::GlibcMutex => ("wants", " (robust or priority-inheritance)"),
            Self::Once => ("waits for", " to be initialised"),
            Self::Join => ("joins", ""),
            Self::Condition => ("waits for", " to be signalled"),
            Self::Nothing => ("is gone", ""),
        }
    }

    /// Whether a lock of any kind is waited for.
    #[must_use]
    pub fn is_for_lock(self) -> bool {
        matches!(
            self,
            Self::Lock | Self::Read | Self::Write | Self::GlibcMutex
        )
    }
}

impl Role {
    /// The words before and after the name of what is held.
    #[must_use]
    pub fn phrase(self) -> (&'static str, &'static str) {
        match self {
            Self::Owner => ("holds", ""),
            Self::Reader => ("holds", " for reading"),
            Self::Writer => ("holds", " for writing"),
            Self::QueuedWriter => ("is queued for", " ahead of new readers"),
            Self::Initialiser => ("initialises", ""),
            Self::Joined => ("is being joined", ""),
            Self::Borrower => ("has a loan that keeps a thread asleep", ""),
        }
    }

    /// What the thread did at the place where it took on this role, if there is such a place.
    #[must_use]
    pub fn beginning(self) -> Option<&'static str> {
        match self {
            Self::Owner | Self::Reader | Self::Writer => Some("taken"),
            Self::Initialiser => Some("begun"),
            Self::QueuedWriter | Self::Joined | Self::Borrower => None,
        }
    }
}

term! {
    /// Why the library leaves all of a process's locks to glibc.
    Aside {
        /// A race detector learns the order of accesses from glibc's locks.
        ThreadSanitizer = "thread_sanitizer",
        /// It takes what the library writes for uninitialised.
        MemorySanitizer = "memory_sanitizer",
        /// A race detector of Valgrind's.
        Drd = "drd",
        /// A race detector of Valgrind's.
        Helgrind = "helgrind",
        /// Another namespace has its own libc, which may lock the same mutexes.
        Dlmopen = "dlmopen",
        /// glibc's symbols cannot be pointed at the library.
        ReadOnlySymbols = "read_only_symbols",
    }
}
