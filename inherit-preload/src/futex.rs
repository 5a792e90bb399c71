//! Sleeping on a word whose protocol is glibc's or libstdc++'s. These calls leave `errno` alone.

use std::arch::asm;
use std::ffi::c_int;
use std::sync::atomic::AtomicU32;

/// The two kinds of futex. A wake-up of one kind misses sleepers of the other.
#[derive(Clone, Copy)]
pub(crate) enum Futex {
    Shared = 0,
    Private = libc::FUTEX_PRIVATE_FLAG as isize,
}

impl Futex {
    /// Sleeps if the word holds `expected`. May end early.
    pub(crate) fn wait(self, word: &AtomicU32, expected: u32) {
        self.call(word, libc::FUTEX_WAIT, expected);
    }

    /// The word may be gone already.
    pub(crate) fn wake_all(self, word: *const AtomicU32) {
        self.call(word, libc::FUTEX_WAKE, c_int::MAX.cast_unsigned());
    }

    fn call(self, word: *const AtomicU32, operation: c_int, value: u32) {
        // SAFETY: these operations write no memory, and the kernel checks the address.
        unsafe {
            asm!(
                "syscall",
                inout("rax") libc::SYS_futex => _,
                in("rdi") word,
                in("rsi") i64::from(operation | self as c_int),
                in("rdx") u64::from(value),
                in("r10") 0_usize,
                out("rcx") _,
                out("r11") _,
                options(nostack),
            );
        }
    }
}
