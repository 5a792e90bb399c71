//! One pointer for each thread, and a call when the thread exits.

use core::ffi::c_void;

use super::atomic::{AtomicU32, Ordering::*};

pub(crate) use slot::{get, set};

/// In a shared library `thread_local!` calls `__tls_get_addr`, which is slow and may allocate. The
/// initial-exec model is two loads, but uses up static TLS if the library is opened late.
#[cfg(all(feature = "initial-exec-tls", target_arch = "x86_64"))]
mod slot {
    use core::arch::{asm, global_asm};

    global_asm!(
        ".pushsection .tbss.inherit_thread_slot,\"awT\",@nobits",
        ".globl inherit_thread_slot",
        ".hidden inherit_thread_slot",
        ".type inherit_thread_slot,@object",
        ".size inherit_thread_slot,8",
        ".p2align 3",
        "inherit_thread_slot: .zero 8",
        ".popsection",
    );

    #[inline(always)]
    pub(crate) fn get() -> *const () {
        let value;
        // SAFETY: reads this thread's copy of the slot above.
        unsafe {
            asm!(
                "mov {0}, [rip + inherit_thread_slot@GOTTPOFF]",
                "mov {0}, fs:[{0}]",
                out(reg) value,
                options(nostack, readonly, preserves_flags),
            );
        }
        value
    }

    pub(crate) fn set(value: *const ()) {
        // SAFETY: writes this thread's copy of the slot above.
        unsafe {
            asm!(
                "mov {0}, [rip + inherit_thread_slot@GOTTPOFF]",
                "mov fs:[{0}], {1}",
                out(reg) _,
                in(reg) value,
                options(nostack, preserves_flags),
            );
        }
    }
}

#[cfg(not(all(feature = "initial-exec-tls", target_arch = "x86_64")))]
mod slot {
    use core::cell::Cell;

    thread_local!(static SLOT: Cell<*const ()> = const { Cell::new(core::ptr::null()) });

    #[inline(always)]
    pub(crate) fn get() -> *const () {
        SLOT.get()
    }

    pub(crate) fn set(value: *const ()) {
        SLOT.set(value);
    }
}

/// Asks for one call of `handler` as this thread exits, with `number`, which is not zero, for an
/// address. Every caller must pass the same handler.
///
/// The call may never come: the process may be out of keys, or the thread past its last round of
/// destructors. Nor does it come if asking would allocate and `may_allocate` is false.
pub(crate) fn call_at_exit(
    handler: unsafe extern "C" fn(*mut c_void),
    number: usize,
    may_allocate: bool,
) {
    /// glibc keeps this many keys' values in the thread descriptor.
    const FREE_KEYS: u32 = 32;
    const NO_KEY: u32 = u32::MAX;
    static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

    let mut key = KEY.load(Acquire);
    if key == NO_KEY {
        // The handler must stay mapped.
        super::copies::link_constructor();
        // SAFETY: `key` is writable.
        if unsafe { libc::pthread_key_create(&mut key, Some(handler)) } != 0 {
            return;
        }
        if let Err(winner) = KEY.compare_exchange(NO_KEY, key, AcqRel, Acquire) {
            // SAFETY: no other thread has seen our key.
            unsafe { libc::pthread_key_delete(key) };
            key = winner;
        }
    }
    if key >= FREE_KEYS && !may_allocate {
        return;
    }
    // SAFETY: the key is live. Any value but null arms the handler.
    unsafe { libc::pthread_setspecific(key, core::ptr::without_provenance(number)) };
}
