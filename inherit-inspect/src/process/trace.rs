//! Stopping a thread for a moment, for its registers and a copy of its stack.
//!
//! The tracer is a thread of its own that never waits for the tracee. So if it gives up, or the command
//! is killed, the kernel lets the tracee go on, with any signal that was on its way.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};
use std::{mem, ptr, thread};

use super::memory::PAGE;
use super::{CALL_NUMBER, KERNEL_REGISTERS, RESULT, Registers, Snapshot, State, live};

/// A thread stops only when it next runs.
const PATIENCE: Duration = Duration::from_millis(100);
const POLL: Duration = Duration::from_micros(50);
const STACK_BYTES: usize = 64 << 10;
/// The kernel's own result for a call that it repeats unless a signal handler runs.
const ERESTARTNOHAND: i64 = 514;

/// The calls that fail with `EINTR` after a mere stop, and have then done nothing: see signal(7).
const NOT_RESTARTED: [i64; 19] = [
    libc::SYS_epoll_wait,
    libc::SYS_epoll_pwait,
    libc::SYS_epoll_pwait2,
    libc::SYS_semop,
    libc::SYS_semtimedop,
    libc::SYS_rt_sigtimedwait,
    libc::SYS_io_getevents,
    libc::SYS_io_uring_enter,
    libc::SYS_accept,
    libc::SYS_accept4,
    libc::SYS_read,
    libc::SYS_readv,
    libc::SYS_recvfrom,
    libc::SYS_recvmsg,
    libc::SYS_recvmmsg,
    libc::SYS_write,
    libc::SYS_writev,
    libc::SYS_sendto,
    libc::SYS_sendmsg,
];

/// The thread's registers. The snapshot's memory gets its stack as of the same moment.
///
/// Only for a thread that is in a futex wait, or has long made no call that sleeps: a stop would cut a
/// long `write` short.
pub(crate) fn sample(snapshot: &Snapshot, tid: u32) -> Option<Registers> {
    let memory = File::open(snapshot.live.as_ref()?.folder.join("mem")).ok()?;
    let ran = (snapshot.threads.iter()).any(|it| it.tid == tid && it.state == State::Running);
    let trace = move || {
        // The snapshot may be seconds old.
        let is_safe = match live::state_now(tid)? {
            State::Running => ran,
            State::InCall(call) => call.number == libc::SYS_futex,
            State::InKernel | State::Stopped => false,
        };
        is_safe.then_some(())?;
        let (words, signal) = stop(tid)?;
        let registers = Registers::of_kernel(&words);
        let start = registers.0[Registers::STACK].unwrap_or(0) / PAGE * PAGE;
        let mut stack = vec![0; STACK_BYTES];
        let length = memory.read_at(&mut stack, start).unwrap_or(0);
        request(libc::PTRACE_DETACH, tid, signal as usize);
        stack.truncate(length);
        Some((registers, start, stack))
    };
    let (registers, start, stack) = thread::Builder::new().spawn(trace).ok()?.join().ok()??;
    snapshot.memory.overlay(start, &stack);
    Some(registers)
}

/// For a request that takes a number or nothing.
fn request(request: libc::c_uint, tid: u32, data: usize) -> bool {
    // SAFETY: such a request touches none of our memory.
    unsafe { libc::ptrace(request, tid, ptr::null_mut::<u8>(), data) == 0 }
}

/// Gives the registers, and the signal that the thread has stopped for, or zero.
fn stop(tid: u32) -> Option<([u64; KERNEL_REGISTERS], i32)> {
    (request(libc::PTRACE_SEIZE, tid, 0) && request(libc::PTRACE_INTERRUPT, tid, 0))
        .then_some(())?;
    let (start, none) = (Instant::now(), ptr::null_mut::<u8>());
    let mut words = [0u64; KERNEL_REGISTERS];
    // SAFETY: the kernel writes a `user_regs_struct` and a `siginfo_t`, and reads the former.
    unsafe {
        while libc::ptrace(libc::PTRACE_GETREGS, tid, none, words.as_mut_ptr()) != 0 {
            (start.elapsed() < PATIENCE).then_some(())?;
            thread::sleep(POLL);
        }
        let mut info: libc::siginfo_t = mem::zeroed();
        (libc::ptrace(libc::PTRACE_GETSIGINFO, tid, none, &raw mut info) == 0).then_some(())?;
        if info.si_code >> 8 != libc::PTRACE_EVENT_STOP {
            return Some((words, info.si_signo));
        }
        // It entered the call just as it was asked to stop.
        let is_cut_short = words[RESULT] as i64 == -i64::from(libc::EINTR);
        if is_cut_short && NOT_RESTARTED.contains(&(words[CALL_NUMBER] as i64)) {
            words[RESULT] = -ERESTARTNOHAND as u64;
            libc::ptrace(libc::PTRACE_SETREGS, tid, none, words.as_ptr());
        }
    }
    Some((words, 0))
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_thread_that_has_gone_on_to_another_call_is_not_stopped() {
        let mut child = Command::new("sleep").arg("60").spawn().unwrap();
        let pid = child.id();
        let sleeps = |snapshot: &Snapshot| matches!(snapshot.threads[0].state, State::InCall(call) if call.number == libc::SYS_clock_nanosleep);
        let mut looks = std::iter::from_fn(|| live::read(pid).ok());
        let mut snapshot = looks.find(sleeps).unwrap();
        snapshot.threads[0].state = State::Running;
        let was_stopped = (0..5).any(|_| sample(&snapshot, pid).is_some());
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(!was_stopped);
    }
}
