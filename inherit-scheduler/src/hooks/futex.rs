//! Futexes that are used through `syscall`, as by `std::future`, C++20's waits, and Rust.

use std::ffi::{c_int, c_long};
use std::sync::atomic::Ordering::Relaxed;

use inherit_trace::Op;
use libc::timespec;

use super::{field, time};
use crate::model::Request;
use crate::turn::Call;
use crate::{clock, host};

const ANY_BITS: u32 = u32::MAX;

/// For a futex, the return address takes the place of the call's number.
#[unsafe(no_mangle)]
#[unsafe(naked)]
unsafe extern "C" fn syscall() {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "cmp edi, {number}",
        "jne {other}",
        "mov rdi, [rsp]",
        "jmp {futex}",
        ".cfi_endproc",
        number = const libc::SYS_futex,
        other = sym forward,
        futex = sym futex,
    )
}

fn through_errno(result: c_long) -> c_long {
    match result {
        -4095..0 => super::through_errno(-result as c_int).into(),
        _ => result,
    }
}

unsafe extern "C-unwind" fn forward(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    // SAFETY: the program answers for its own system call.
    through_errno(unsafe { host::system_call(number, [a, b, c, d, e, f]) })
}

unsafe extern "C-unwind" fn futex(
    site: u64,
    word: usize,
    operation: usize,
    value: usize,
    time: usize,
    other: usize,
    bits: usize,
) -> c_long {
    // SAFETY: rule 1 of the crate.
    unsafe {
        let modelled = Call::begin(site).and_then(|call| {
            model(
                call,
                word as u64,
                operation as c_int,
                value as u32,
                time as *const _,
                bits as u32,
            )
        });
        match modelled {
            Some(result) => through_errno(result),
            None => forward(libc::SYS_futex, word, operation, value, time, other, bits),
        }
    }
}

/// The kernel's result, or `None` to leave the call to it.
unsafe fn model(
    call: Call,
    word: u64,
    operation: c_int,
    value: u32,
    time: *const timespec,
    bits: u32,
) -> Option<c_long> {
    if word == 0 || !word.is_multiple_of(4) {
        return None;
    }
    let is_calendar = operation & libc::FUTEX_CLOCK_REALTIME != 0;
    let clock = if is_calendar {
        libc::CLOCK_REALTIME
    } else {
        libc::CLOCK_MONOTONIC
    };
    // SAFETY: rule 1 of the crate.
    unsafe {
        let deadline = match operation & libc::FUTEX_CMD_MASK {
            // Waiters' bits are not kept, so all are woken. They must allow for that anyway.
            libc::FUTEX_WAKE_BITSET if bits != ANY_BITS => {
                return Some(wake(call, word, c_int::MAX));
            }
            libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET => {
                return Some(wake(call, word, value as c_int));
            }
            libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET if time.is_null() => None,
            libc::FUTEX_WAIT => Some(time::after(call, time::span(time).ok()?)),
            libc::FUTEX_WAIT_BITSET => Some(clock::deadline(clock, &*time)?),
            _ => {
                call.with(|it| {
                    it.record
                        .note("it uses a futex for more than waiting and waking")
                });
                return None;
            }
        };
        call.mark(Op::Wait, word);
        if field(word, 0).load(Relaxed) != value {
            call.fail_step();
            return Some((-libc::EAGAIN).into());
        }
        call.model(|model| model.conditions.wait(call.thread, word));
        Some((-call.step_until(Request::FutexWake(word), deadline).code).into())
    }
}

fn wake(call: Call, word: u64, most: c_int) -> c_long {
    let wakes_all = most as usize >= inherit_trace::MOST_THREADS;
    call.mark(if wakes_all { Op::Broadcast } else { Op::Signal }, word);
    call.model(|model| match wakes_all {
        true => model.conditions.broadcast(word),
        false => (0..most.max(1))
            .take_while(|_| model.conditions.signal(word))
            .count(),
    }) as c_long
}
