//! The read-write locks that are compared.

use std::cell::UnsafeCell;
use std::ffi::c_uint;

use inherit_core::InheritRwLock;
use libloading::os::unix::Library;

use super::Data;
use super::foreign::{C_API, GLIBC, NAMES, Object, PRELOAD, Storage, Unary, libraries};

pub trait RwLock: Default + Sync {
    const NAME: &'static str;

    fn reading<R>(&self, body: impl FnOnce(&Data) -> R) -> R;
    fn writing<R>(&self, body: impl FnOnce(&mut Data) -> R) -> R;
}

pub(super) struct Functions {
    /// Read, write and unlock, for each library.
    calls: [[Unary; 3]; 3],
    create: unsafe extern "C" fn(c_uint) -> Object,
    destroy: Unary,
}

impl Functions {
    /// # Safety
    /// These must be the libraries that their names say.
    pub(super) unsafe fn find(
        glibc: &Library,
        preload: &Library,
        c_api: &Library,
    ) -> Result<Self, libloading::Error> {
        // SAFETY: each symbol has the type that it is read as.
        unsafe {
            let find = |library: &Library, prefix: &str, names: [&str; 3]| {
                let [read, write, unlock] = names.map(|name| {
                    let symbol = library.get::<Unary>(format!("{prefix}_rwlock_{name}").as_bytes());
                    symbol.map(|symbol| *symbol)
                });
                Ok([read?, write?, unlock?])
            };
            let pthread = ["rdlock", "wrlock", "unlock"];
            let ours = ["acquire_read", "acquire_write", "release"];
            Ok(Self {
                calls: [
                    find(glibc, "pthread", pthread)?,
                    find(preload, "pthread", pthread)?,
                    find(c_api, "inherit", ours)?,
                ],
                create: *c_api.get(b"inherit_rwlock_create")?,
                destroy: *c_api.get(b"inherit_rwlock_destroy")?,
            })
        }
    }
}

pub type Glibc = Foreign<GLIBC>;
pub type Preload = Foreign<PRELOAD>;
pub type CApi = Foreign<C_API>;
pub type Inherit = InheritRwLock<Data>;
pub type ParkingLot12 = parking_lot_12::RwLock<Data>;
pub type ParkingLot13 = parking_lot_13::RwLock<Data>;

pub struct Foreign<const LIBRARY: usize> {
    storage: Storage<LIBRARY, { size_of::<libc::pthread_rwlock_t>() / size_of::<usize>() }>,
    data: UnsafeCell<Data>,
}

// SAFETY: the lock guards the data.
unsafe impl<const LIBRARY: usize> Sync for Foreign<LIBRARY> {}

impl<const LIBRARY: usize> Default for Foreign<LIBRARY> {
    fn default() -> Self {
        Self {
            storage: match LIBRARY {
                // SAFETY: no flags are valid flags.
                C_API => Storage::holding(0, unsafe { (libraries().rwlock.create)(0) } as usize),
                _ => Storage::default(),
            },
            data: UnsafeCell::default(),
        }
    }
}

impl<const LIBRARY: usize> Drop for Foreign<LIBRARY> {
    fn drop(&mut self) {
        if LIBRARY == C_API {
            self.storage.call(|all| all.rwlock.destroy);
        }
    }
}

impl<const LIBRARY: usize> Foreign<LIBRARY> {
    const READ: usize = 0;
    const WRITE: usize = 1;
    const UNLOCK: usize = 2;

    #[inline(always)]
    fn holding<R>(&self, acquire: usize, body: impl FnOnce(*mut Data) -> R) -> R {
        let call = |index: usize| self.storage.call(|all| all.rwlock.calls[LIBRARY][index]);
        call(acquire);
        let result = body(self.data.get());
        call(Self::UNLOCK);
        result
    }
}

impl<const LIBRARY: usize> RwLock for Foreign<LIBRARY> {
    const NAME: &'static str = NAMES[LIBRARY];

    #[inline(always)]
    fn reading<R>(&self, body: impl FnOnce(&Data) -> R) -> R {
        // SAFETY: the lock is held for reading, and no workload locks inside `body`.
        self.holding(Self::READ, |data| body(unsafe { &*data }))
    }

    #[inline(always)]
    fn writing<R>(&self, body: impl FnOnce(&mut Data) -> R) -> R {
        // SAFETY: the lock is held for writing, and no workload locks inside `body`.
        self.holding(Self::WRITE, |data| body(unsafe { &mut *data }))
    }
}

macro_rules! native {
    ($type:ty, $name:literal, [$($shared:tt)*], [$($exclusive:tt)*]) => {
        impl RwLock for $type {
            const NAME: &'static str = $name;

            #[inline(always)]
            fn reading<R>(&self, body: impl FnOnce(&Data) -> R) -> R {
                body(&self.read()$($shared)*)
            }

            #[inline(always)]
            fn writing<R>(&self, body: impl FnOnce(&mut Data) -> R) -> R {
                body(&mut self.write()$($exclusive)*)
            }
        }
    };
}

native!(Inherit, "Rust API", [.unwrap().borrow()], [.unwrap().borrow_mut()]);
native!(ParkingLot12, "parking_lot 0.12", [], []);
native!(ParkingLot13, "parking_lot 0.13", [], []);
