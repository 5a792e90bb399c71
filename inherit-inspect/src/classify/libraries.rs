//! The locks of other libraries and languages.

use super::Subject;
use super::futex::Futex;
use super::names::LAYERS;
use crate::process::Registers;
use crate::wait::{Kind, Need, Timing, Wait};

/// How many calls may lie between a simple wait and one that is built on it.
const LAYER_DEPTH: usize = 10;
/// How much of the innermost stack is searched for the object of a wait.
const NEAR_BYTES: u64 = 2048;
/// The futex word of `std::future` when somebody waits for it.
const FUTURE_AWAITED: u32 = 1 << 31;
/// Offsets in CPython's `PyObject`, `PyTypeObject` and `rlockobject`.
const OBJECT_TYPE: i64 = 8;
const TYPE_NAME: i64 = 24;
const RLOCK_LOCK: i64 = 16;
const RLOCK_OWNER: i64 = 24;

impl<'a> Subject<'a> {
    pub(super) fn in_library(&mut self, kind: Kind, futex: Futex, mut wait: Wait) -> Wait {
        wait.kind = kind;
        match kind {
            Kind::Spinlock => wait.timing = Timing::Polls,
            Kind::ParkingLotMutex | Kind::ParkingLotRwLock => {
                wait.address = self.parked_on(futex).unwrap_or(0)
            }
            Kind::Parked => wait.address = 0,
            Kind::Futex if futex.value == FUTURE_AWAITED && futex.command == libc::FUTEX_WAIT => {
                wait.kind = Kind::Future
            }
            // The kernel itself reads the owner of such a word.
            Kind::Futex if futex.inherits_priority() => {
                let owner = self
                    .memory()
                    .u32(futex.address, 0)
                    .map(|word| word & libc::FUTEX_TID_MASK);
                wait.kind = Kind::Mutex;
                wait.needs
                    .extend(owner.and_then(|id| self.local(id)).map(Need::recorded));
            }
            _ => {}
        }
        wait
    }

    /// The words in the innermost frames, and the registers that are known there.
    pub(super) fn values_at_hand(&self) -> impl Iterator<Item = u64> + use<'a> {
        let (memory, registers) = (self.memory(), &self.stack.registers);
        let start = registers
            .first()
            .and_then(|it| it.0[Registers::STACK])
            .unwrap_or(0);
        let words = (start..start.saturating_add(NEAR_BYTES))
            .step_by(8)
            .map_while(|at| memory.u64(at, 0));
        registers
            .iter()
            .take(LAYER_DEPTH)
            .flat_map(|it| it.0)
            .flatten()
            .chain(words)
    }

    /// `parking_lot` sleeps on a word in the thread's own record, which also has the lock's address.
    fn parked_on(&self, futex: Futex) -> Option<u64> {
        let memory = self.memory();
        let keys = (1..=6)
            .flat_map(|word| [-8 * word, 8 * word])
            .filter_map(|at| memory.u64(futex.address & !7, at));
        // The record's other pointers lead to other threads' records, which no caller has at hand.
        let is_lock = |key: &u64| {
            memory.bytes(*key).is_some_and(|[state]| state & 3 != 0)
                && self.values_at_hand().any(|it| it == *key)
        };
        // A writer that waits for readers adds one to the address.
        keys.flat_map(|key| [key, key.wrapping_sub(1)])
            .find(is_lock)
    }

    /// Names a wait by what is built on it.
    pub(super) fn refine(&mut self, wait: &mut Wait) {
        let simple = wait.kind;
        if !LAYERS.iter().any(|layer| layer.1.contains(&simple)) {
            return;
        }
        let layer = |name: &str| {
            let mut over_it = LAYERS.iter().filter(|layer| layer.1.contains(&simple));
            over_it
                .find(|layer| layer.0.iter().any(|part| name.contains(part)))
                .map(|layer| layer.2)
        };
        wait.kind = self.find_call(LAYER_DEPTH, layer).unwrap_or(simple);
        // A stripped interpreter does not name `take_gil`, but has no other timed condition in there.
        if wait.kind == Kind::Condition
            && wait.timing == Timing::Ends
            && self.image.name_of(wait.address).starts_with("_PyRuntime+")
        {
            wait.kind = Kind::Gil;
        }
        match wait.kind {
            Kind::Gil => (wait.timing, wait.address) = (Timing::Polls, 0),
            Kind::PythonLock => self.python_rlock(wait).unwrap_or(()),
            _ => {}
        }
    }

    /// A `threading.RLock` records its owner. A `threading.Lock` has none, and serves as any event.
    fn python_rlock(&self, wait: &mut Wait) -> Option<()> {
        const NAME: [u8; 14] = *b"_thread.RLock\0";
        let memory = self.memory();
        let name = |object| memory.bytes(memory.u64(memory.u64(object, OBJECT_TYPE)?, TYPE_NAME)?);
        let is_it = |&object: &u64| {
            memory.u64(object, RLOCK_LOCK) == Some(wait.address) && name(object) == Some(NAME)
        };
        let object = self.values_at_hand().find(is_it)?;
        wait.name = Some(format!("{object:#x} (an RLock)"));
        let owner = self.local(memory.id_of_pthread(memory.u64(object, RLOCK_OWNER)?)?)?;
        wait.needs = vec![Need::recorded(owner)];
        Some(())
    }
}
