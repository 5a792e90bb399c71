//! The structure that tells a reader outside the process where this copy keeps its state.
//!
//! `inherit-inspect` compiles this file too. Every field is one 64-bit word: an `Address`, an offset
//! or a size in bytes, or a mask. So the runtime's own types may change freely. A change to this file,
//! or to what a field means, needs a new [`VERSION`].

/// The type of the ELF note that points at a [`Layout`].
pub const NOTE_TYPE: u32 = 4;
pub const VERSION: u32 = 1;

/// The low byte of a notice's detail is one of these. So is the access of a holding and of a loan.
pub mod access {
    pub const LOCK: u8 = 0;
    pub const READ: u8 = 1;
    pub const WRITE: u8 = 2;
    pub const FOREIGN: u8 = 3;
    pub const ONCE: u8 = 4;
    pub const JOIN: u8 = 5;
    pub const CONDITION: u8 = 6;
}

/// The other bits of a notice's detail.
pub mod detail {
    /// The thread waits. Without this, the rest means nothing.
    pub const WAITS: u64 = 1 << 8;
    pub const TIMED: u64 = 1 << 9;
    pub const ANY_MAY_UNLOCK: u64 = 1 << 10;
    /// A thread has unlocked the mutex while another held it.
    pub const STRANGERS: u64 = 1 << 11;
    /// The thread held the lock when it asked. Otherwise a word that names it means that it has won.
    pub const RELOCK: u64 = 1 << 12;
    /// A reader lets waiting writers go first.
    pub const BEHIND_WRITERS: u64 = 1 << 13;
    /// The bits from here up count the record's waits.
    pub const SERIAL_SHIFT: u32 = 32;
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Layout<Address> {
    pub table: Table<Address>,
    pub epochs: Epochs<Address>,
    pub record: Record,
    pub list: List,
    pub stack: Stack,
    pub holds: Holds,
    pub loan: Loan,
    pub lock: Lock,
    pub rwlock: RwLock,
    pub proxies: Proxies<Address>,
    pub sites: Sites<Address>,
}

/// The thread records.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Table<Address> {
    /// An array of pointers. Number `n` is null, or to the records from index `2^n` up to `2^(n + 1)`.
    pub chunks: Address,
    pub first_index: usize,
    /// 32 bits: the first index that has never been used.
    pub next_index: Address,
}

/// Which records are from before a fork. Epochs have 32 bits.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Epochs<Address> {
    /// A pointer to this process's epoch, which is zero in a child that has not needed one.
    pub current: Address,
    /// What that points to if the epoch is the process id.
    pub no_page: Address,
    /// The last epoch in which the record of the thread that forked was brought up to date.
    pub survivor_seen: Address,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Record {
    pub size: usize,
    pub token: usize,
    /// The thread id in the low 32 bits, or zero while the record is free.
    pub ids: usize,
    /// 32 bits.
    pub epoch: usize,
    /// 32 bits: how often the thread's exit handler has found it holding something.
    pub exit_rounds: usize,
    /// The address that the thread waits for, or for a join the thread id.
    pub notice_address: usize,
    /// See [`access`] and [`detail`].
    pub notice_detail: usize,
    /// These four are [`List`]s.
    pub stack: usize,
    pub holds: usize,
    pub loans: usize,
    pub loan_uses: usize,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct List {
    pub used_bytes: usize,
    pub items: usize,
}

/// An entry for an inheritance lock. The last one for an address counts, and may be stale.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Stack {
    pub size: usize,
    pub address: usize,
    /// A mask of the address: the lock was released.
    pub cancels: usize,
    pub site: usize,
    pub site_mask: usize,
}

/// An entry for any other hold. It may be stale.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Holds {
    pub size: usize,
    pub address: usize,
    pub site: usize,
    /// 32 bits: see [`RwLock::id`].
    pub id: usize,
    /// One byte each.
    pub access: usize,
    pub borrowed: usize,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Loan {
    pub size: usize,
    pub address: usize,
    /// One byte.
    pub access: usize,
    pub site: usize,
    /// A mask of the loan's word in `loan_uses`: it is over or stale.
    pub void: u64,
}

/// Masks of an inheritance lock's first word.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Lock {
    pub token: u64,
    /// The part of a token that is its record's index.
    pub index: u64,
    /// A loan may depend on the lock.
    pub pinned: u64,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct RwLock {
    pub state: usize,
    /// 32 bits, which tell the lock from earlier ones at its address.
    pub id: usize,
    /// These four are masks of the state.
    pub written: u64,
    pub readers: u64,
    /// It is the readers' turn, whatever writers wait.
    pub turn: u64,
    /// Who reads is no longer known.
    pub strangers: u64,
}

/// The list of the locks that stand in for movable ones.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Proxies<Address> {
    /// A pointer to the first.
    pub newest: Address,
    pub older: usize,
    pub lock: usize,
    pub stands_for: usize,
}

/// A site is a return address, unless it has the bit `has_location`. The rest is then the address of
/// a Rust `Location` or, with `has_offsets`, gives that as
/// `anchor - below_anchor + (site & location_mask) * location_alignment`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Sites<Address> {
    pub has_location: usize,
    pub has_offsets: usize,
    pub anchor: Address,
    pub below_anchor: usize,
    pub location_mask: usize,
    pub location_alignment: usize,
    pub location_size: usize,
    /// Only the compiler knows the layout of a `Location`. So here is one, and then its parts.
    pub sample: Address,
    pub sample_file: Address,
    pub sample_file_bytes: usize,
    pub sample_line: usize,
}
