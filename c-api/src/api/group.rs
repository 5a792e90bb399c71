//! Acquiring and releasing several locks in one call.

use std::ffi::c_int;
use std::{ptr, slice};

use inherit_core::raw::{Mode, Native, Patience, RawRwLock, Site};

use super::lock::Lock;
use super::rwlock::{OPTIONS, PREFERENCE};
use super::{acquired, keeping_errno, status};

/// Up to this many locks are compared in pairs, which allocates nothing.
const FEW: usize = 16;

/// `inherit_request`.
#[repr(C)]
pub(super) struct Request {
    lock: *const Lock,
    read: *const RawRwLock,
    write: *const RawRwLock,
}

#[derive(Clone, Copy)]
enum Member {
    Lock(*const Lock),
    RwLock(*const RawRwLock, Mode),
}

impl Request {
    /// `None` unless it names exactly one lock.
    fn member(&self) -> Option<Member> {
        match [
            self.lock.is_null(),
            self.read.is_null(),
            self.write.is_null(),
        ] {
            [false, true, true] => Some(Member::Lock(self.lock)),
            [true, false, true] => Some(Member::RwLock(self.read, Mode::Read)),
            [true, true, false] => Some(Member::RwLock(self.write, Mode::Write)),
            _ => None,
        }
    }
}

/// The unsafe methods need the lock to be live.
impl Member {
    fn address(self) -> usize {
        match self {
            Self::Lock(lock) => lock.addr(),
            Self::RwLock(lock, _) => lock.addr(),
        }
    }

    unsafe fn acquire(self, site: Site) -> Result<(), c_int> {
        let forever = Patience::Forever;
        // SAFETY: the caller's promise, and the header has a lock in use stay in place.
        unsafe {
            match self {
                Self::Lock(lock) => (*lock).acquire(site, forever),
                Self::RwLock(lock, mode) => {
                    acquired((*lock).acquire::<Native>(mode, site, OPTIONS, PREFERENCE, forever))
                }
            }
        }
    }

    unsafe fn is_held_by_caller(self) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Self::Lock(lock) => (*lock).raw.holds() != 0,
                Self::RwLock(lock, mode) => (*lock).is_held_by_caller(mode),
            }
        }
    }

    /// Forgets a loan made on the way, unless the caller has an earlier hold that may want to know.
    unsafe fn settle(self) {
        // SAFETY: the caller's promise.
        let _ = unsafe {
            match self {
                Self::Lock(lock) if (*lock).raw.holds() == 1 => (*lock).raw.take_was_lent(),
                Self::RwLock(lock, _) if (*lock).holds() == 1 => (*lock).take_was_lent(),
                _ => return,
            }
        };
    }

    unsafe fn release(self) -> Result<(), c_int> {
        // SAFETY: the caller's promise, and no Rust guard holds a C lock.
        unsafe {
            match self {
                Self::Lock(lock) => Lock::release(lock),
                Self::RwLock(lock, mode) => {
                    RawRwLock::release(lock, Some(mode), OPTIONS, PREFERENCE)
                        .map_err(|_| libc::EPERM)
                }
            }
        }
    }
}

fn members(requests: &[Request]) -> impl DoubleEndedIterator<Item = Member> {
    requests.iter().filter_map(Request::member)
}

fn names_one_twice(requests: &[Request]) -> Result<bool, c_int> {
    let addresses = || members(requests).map(Member::address);
    if requests.len() <= FEW {
        let is_repeat = |(index, this)| addresses().take(index).any(|earlier| earlier == this);
        return Ok(addresses().enumerate().any(is_repeat));
    }
    keeping_errno(|| {
        let mut sorted = Vec::new();
        (sorted.try_reserve_exact(requests.len())).map_err(|_| libc::ENOMEM)?;
        sorted.extend(addresses());
        sorted.sort_unstable();
        Ok(sorted.windows(2).any(|pair| pair[0] == pair[1]))
    })
}

/// # Safety
/// `requests` must be null, or readable for `count` elements.
unsafe fn checked<'a>(requests: *const Request, count: usize) -> Result<&'a [Request], c_int> {
    let requests = match count {
        0 => &[],
        _ if requests.is_null() || count > isize::MAX as usize / size_of::<Request>() => {
            return Err(libc::EINVAL);
        }
        // SAFETY: the caller's promise.
        _ => unsafe { slice::from_raw_parts(requests, count) },
    };
    let is_well_formed = requests.iter().all(|request| request.member().is_some());
    is_well_formed.then_some(requests).ok_or(libc::EINVAL)
}

/// Releases the locks, the last first. Each request is read before its release, after which the lock's
/// next owner may free it with the lock.
///
/// # Safety
/// `requests` must have been [`checked`], and its locks be live.
unsafe fn release_each(requests: *const [Request]) -> Result<(), c_int> {
    let first = requests.cast::<Request>();
    // SAFETY: the caller's promise.
    let release = |index| unsafe {
        (*first.add(index))
            .member()
            .map_or(Ok(()), |it| it.release())
    };
    (0..requests.len())
        .rev()
        .map(release)
        .fold(Ok(()), Result::and)
}

pub(super) unsafe fn acquire_all(requests: *const Request, count: usize, site: Site) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        let requests = checked(requests, count)?;
        if names_one_twice(requests)? {
            return Err(libc::EDEADLK);
        }
        for (index, member) in members(requests).enumerate() {
            (member.acquire(site)).inspect_err(|_| _ = release_each(&requests[..index]))?;
        }
        members(requests).for_each(|member| member.settle());
        Ok(())
    })
}

pub(super) unsafe fn release_all(requests: *const Request, count: usize) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        let requests = checked(requests, count)?;
        // Releasing must not depend on memory, so without it a repeat is found only by its release.
        if names_one_twice(requests) == Ok(true) {
            return Err(libc::EINVAL);
        }
        if !members(requests).all(|member| member.is_held_by_caller()) {
            return Err(libc::EPERM);
        }
        release_each(ptr::from_ref(requests))
    })
}
