//! What the runtime's thread records say, read from outside its process.
//!
//! Nothing that is read is trusted: the process may be running, damaged or hostile.

mod copy;
#[path = "../../../inherit-core/src/layout/format.rs"]
mod format;
mod holds;
mod memory;
mod notes;
mod sites;

use copy::RuntimeCopy;
use format::{access, detail};

/// Fills a buffer from an address of the process, and says whether it could.
pub type Read<'a> = &'a dyn Fn(u64, &mut [u8]) -> bool;

/// How many bytes of records and entries one look may read. 1,000 threads take under 2 MB.
const MOST_BYTES: usize = 256 << 20;
/// A serial names the copy in its top byte, the record below that, and the wait in its low half.
const COPY_SHIFT: u32 = 56;
const RECORD_SHIFT: u32 = 32;
const MOST_COPIES: usize = 1 << (u64::BITS - COPY_SHIFT);

/// One look at every copy of the runtime in a process.
pub struct Runtime {
    copies: Vec<RuntimeCopy>,
}

/// The kind of thing that a thread waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// An inheritance lock.
    Lock,
    /// A read-write lock, to read.
    Read,
    /// A read-write lock, to write.
    Write,
    /// A robust or priority-inheritance mutex of glibc's.
    Foreign,
    /// The end of an initialisation.
    Once,
    /// The end of a thread.
    Join,
    /// A condition's signal.
    Condition,
}

impl Access {
    fn from_code(code: u8) -> Option<Self> {
        Some(match code {
            access::LOCK => Self::Lock,
            access::READ => Self::Read,
            access::WRITE => Self::Write,
            access::FOREIGN => Self::Foreign,
            access::ONCE => Self::Once,
            access::JOIN => Self::Join,
            access::CONDITION => Self::Condition,
            _ => return None,
        })
    }
}

/// A thread's innermost wait in the runtime. A signal handler may be running on top of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Awaited {
    /// The program's object, or for a join the thread id.
    pub address: u64,
    /// What is there.
    pub access: Access,
    /// Whether the program gave a deadline.
    pub is_timed: bool,
    /// Whether a thread that does not hold the lock may unlock it.
    pub any_may_unlock: bool,
    /// Whether one has done so before, so that a holder need not be the thread that will unlock.
    pub owner_is_unknown: bool,
    /// The same in two looks only if it is one wait.
    pub serial: u64,
    /// Whether the copy of the runtime is the preload library.
    pub is_preload: bool,
}

/// A thread's hold of a lock or an initialisation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hold {
    /// Zero if it is no longer known.
    pub tid: u32,
    /// Whether the thread has run its exit handlers, or was left behind by a fork. It may be false
    /// of a thread that the process no longer has.
    pub is_gone: bool,
    /// The program's object.
    pub address: u64,
    /// Where the thread took it.
    pub site: Option<Site>,
    /// Whether it is held for reading.
    pub is_shared: bool,
    /// Whether it is borrowed.
    pub is_loan: bool,
}

/// A place in the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Site {
    /// The return address of a call.
    Return(u64),
    /// A call from Rust.
    Line {
        /// The source file, as the compiler was given it.
        file: String,
        /// From 1.
        line: u32,
    },
}

impl Runtime {
    /// `images` has the address of each ELF header in the process. Gives `None` if there is no runtime.
    ///
    /// # Errors
    /// A sentence, if a copy describes itself in a version that is not known here.
    pub fn read(images: &[u64], memory: Read) -> Result<Option<Self>, String> {
        let mut offers: Vec<_> = (images.iter())
            .flat_map(|&image| notes::offers(image, memory))
            .collect();
        offers.sort_by_key(|offer| offer.address);
        offers.dedup_by_key(|offer| offer.address);
        if let Some(offer) = offers.iter().find(|it| it.version != format::VERSION) {
            return Err(format!(
                "the process's inherit library describes its threads in version {}, and this \
                 command reads version {}: use the command of the library's release",
                offer.version,
                format::VERSION
            ));
        }
        let budget = memory::Budget::new(MOST_BYTES);
        let copies: Vec<_> = (offers.iter().take(MOST_COPIES))
            .filter_map(|offer| RuntimeCopy::read(offer, &budget, memory))
            .collect();
        Ok((!copies.is_empty()).then_some(Self { copies }))
    }

    /// What the thread waits for. Thread ids are as the process itself sees them.
    pub fn awaited(&self, tid: u32) -> Option<Awaited> {
        // One copy's wait can enclose another's only through a call into the preload library or a
        // signal handler.
        let waits = (0..).zip(&self.copies).filter_map(|(number, copy)| {
            let thread = copy.living(tid)?;
            let wait = thread.wait?;
            Some(Awaited {
                address: copy.object_at(wait.address),
                access: wait.access,
                is_timed: wait.has(detail::TIMED),
                any_may_unlock: wait.has(detail::ANY_MAY_UNLOCK),
                owner_is_unknown: wait.has(detail::STRANGERS),
                serial: number << COPY_SHIFT
                    | u64::from(thread.index) << RECORD_SHIFT
                    | wait.detail >> detail::SERIAL_SHIFT,
                is_preload: copy.is_preload,
            })
        });
        waits.max_by_key(|awaited| awaited.is_preload)
    }

    /// Who is in the way of a wait that this look gave, also a thread that is gone.
    ///
    /// Two kinds hold nothing, and have no site: a thread that is being joined, and a waiting writer
    /// that a reader must let go first.
    pub fn holders(&self, awaited: &Awaited, memory: Read) -> Vec<Hold> {
        let index = (awaited.serial & ((1 << COPY_SHIFT) - 1)) >> RECORD_SHIFT;
        let copy = self.copies.get((awaited.serial >> COPY_SHIFT) as usize);
        copy.and_then(|copy| holds::in_way_of(copy, copy.thread(index as u32)?, memory))
            .unwrap_or_default()
    }

    /// What the thread holds, without the entries that the locks themselves belie.
    pub fn holds(&self, tid: u32, memory: Read) -> Vec<Hold> {
        (self.copies.iter())
            .filter_map(|copy| Some(holds::of(copy, copy.living(tid)?, memory)))
            .flatten()
            .collect()
    }
}
