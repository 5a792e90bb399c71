//! The explorer's side of the shared memory. The program may have overwritten any of it.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Acquire;

use inherit_trace::{
    Action, Board, MOST_LABELS, MOST_STEPS, MOST_THREADS, Op, Outcome, Report, Step, Text,
};
use rustix::fs::{MemfdFlags, ftruncate, memfd_create};
use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

use crate::{Ending, Order, Run};

pub(super) struct SharedBoard {
    file: OwnedFd,
    board: NonNull<Board>,
}

// SAFETY: the mapping belongs to this value alone, within this process.
unsafe impl Send for SharedBoard {}

impl SharedBoard {
    pub(super) fn new() -> io::Result<Self> {
        let file = memfd_create("inherit-board", MemfdFlags::CLOEXEC)?;
        ftruncate(&file, size_of::<Board>() as u64)?;
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the mapping is new.
        let start = unsafe {
            mmap(
                ptr::null_mut(),
                size_of::<Board>(),
                access,
                MapFlags::SHARED,
                &file,
                0,
            )
        }?;
        let board = NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { file, board })
    }

    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }

    /// The fork server's process id.
    pub(super) fn server(&self) -> i32 {
        // SAFETY: the mapping is a board.
        unsafe { (*self.board.as_ptr()).server.load(Acquire) }
    }

    /// How a run that may be in progress stands.
    pub(super) fn glance(&self) -> Glance {
        // SAFETY: the mapping is a board, and only atomics are read.
        unsafe {
            let report = &raw const (*self.board.as_ptr()).report;
            Glance {
                process: (*report).process.load(Acquire),
                steps: (*report).steps.load(Acquire),
                running: (*report).running.load(Acquire),
                running_id: (*report).running_id.load(Acquire),
                halt: (*report).halt.load(Acquire),
                stopped_at: (*report).stopped_at.load(Acquire),
            }
        }
    }

    /// No run may be in progress.
    pub(super) fn prepare(&mut self, order: &Order) {
        let choices = &order.choices[..order.choices.len().min(MOST_STEPS)];
        let mut setup = order.setup;
        setup.most_steps = setup.most_steps.min(MOST_STEPS as u32);
        let board = self.board.as_ptr();
        // SAFETY: the mapping is a board, with room for that many choices.
        unsafe {
            (&raw mut (*board).report).write_bytes(0, 1);
            (&raw mut (*board).setup).write(setup);
            (*board).choice_count = choices.len() as u32;
            ptr::copy_nonoverlapping(
                choices.as_ptr(),
                (&raw mut (*board).choices).cast(),
                choices.len(),
            );
        }
    }

    /// The run that has ended or stopped, without its output. Its steps end before any damaged one.
    pub(super) fn read(&self, ending: Ending) -> Run {
        let board = self.board.as_ptr();
        // SAFETY: the mapping is a board, every index is within its array, and nothing writes now.
        unsafe {
            let report: &Report = &(*board).report;
            let count = (report.steps.load(Acquire) as usize).min(MOST_STEPS);
            let steps = (0..count).map_while(|index| step(&raw const (*board).steps[index]));
            let pending = |thread| action(&raw const (*board).pending[usize::from(thread)]);
            let labels = 0..(report.labels as usize).min(MOST_LABELS);
            Run {
                steps: steps.collect(),
                waiting: report.waiting.iter().filter_map(pending).collect(),
                ending,
                labels: labels.map(|index| text(&(*board).labels[index])).collect(),
                note: text(&report.note),
                stdout: Vec::new(),
                stdout_hash: 0,
                stderr: Vec::new(),
                stopped: None,
            }
        }
    }
}

impl Drop for SharedBoard {
    fn drop(&mut self) {
        // SAFETY: nothing refers to the mapping any more.
        let _ = unsafe { munmap(self.board.as_ptr().cast(), size_of::<Board>()) };
    }
}

/// The atomics of a [`Report`].
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Glance {
    pub(super) process: i32,
    pub(super) steps: u32,
    pub(super) running: u32,
    pub(super) running_id: i32,
    pub(super) halt: u32,
    pub(super) stopped_at: i32,
}

/// # Safety
/// `place` must be readable.
unsafe fn action(place: *const Action) -> Option<Action> {
    // SAFETY: the caller's promise. Any bytes are valid for the fields but this one.
    unsafe {
        let op = (&raw const (*place).op).cast::<u8>().read();
        (usize::from(op) < Op::ALL.len() && usize::from((*place).thread) < MOST_THREADS)
            .then(|| place.read())
    }
}

/// # Safety
/// `place` must be readable.
unsafe fn step(place: *const Step) -> Option<Step> {
    // SAFETY: the caller's promise. Any bytes are valid for the fields but these two.
    unsafe {
        action(&raw const (*place).action)?;
        let outcome = (&raw const (*place).outcome).cast::<u8>().read();
        (usize::from(outcome) < Outcome::ALL.len()).then(|| place.read())
    }
}

fn text(bytes: &Text) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}
