//! The names and lines that a report shows. Looking them up changes the images, so it comes first.

use std::collections::HashMap;
use std::rc::Rc;

use inherit_report::model::Frame;

use crate::image::Image;
use crate::look::{Look, Process};
use crate::runtime::Site;
use crate::unwind::Activation;

/// A thread that holds more locks shows those that are waited for, and the newest of the rest.
const MOST_HOLDS: usize = 8;

/// A lock that the runtime has recorded as held.
pub(super) struct Held {
    pub address: u64,
    pub name: String,
    /// "taken" or "probably taken", and where.
    pub taken_at: Option<(String, Frame)>,
    pub is_shared: bool,
    pub is_loan: bool,
}

#[derive(Default)]
pub(crate) struct Details {
    /// By thread id. Threads with the same calls share one.
    pub(super) stacks: HashMap<u32, Rc<[Frame]>>,
    pub(super) holds: HashMap<u32, Vec<Held>>,
    /// For a thread whose lock's holder is gone, where that took the lock.
    pub(super) lost_at: HashMap<u32, Frame>,
    /// By process id: how to get the lines that the stacks of its lock waiters lack.
    pub(super) hints: HashMap<u32, Vec<String>>,
    pub(super) warnings: Vec<String>,
}

impl Details {
    pub fn of(look: &mut Look) -> Self {
        let mut details = Self::default();
        for process in look.processes.values_mut() {
            details.add_stacks(process);
            details.add_holds(process);
            details.warnings.append(&mut process.warnings);
            details.warnings.extend(process.image.space.take_warnings());
        }
        details
    }

    fn add_stacks(&mut self, process: &mut Process) {
        let mut known: HashMap<&[Activation], Rc<[Frame]>> = HashMap::new();
        let mut of_waiters = Vec::new();
        for seen in &process.threads {
            let calls = &seen.stack.calls[..];
            let is_new = !known.contains_key(calls);
            let frames = known
                .entry(calls)
                .or_insert_with(|| process.image.frames(calls).into());
            of_waiters.extend((is_new && seen.is_blocked()).then(|| frames.clone()));
            self.stacks.insert(seen.thread.tid, frames.clone());
        }
        let stacks: Vec<&[Frame]> = of_waiters.iter().map(|frames| &frames[..]).collect();
        self.hints
            .insert(process.snapshot.pid, process.image.space.hints(&stacks));
    }

    fn add_holds(&mut self, process: &mut Process) {
        let Some(runtime) = &process.runtime else {
            return;
        };
        let read = |address, out: &mut [u8]| process.snapshot.memory.read(address, out);
        let wanted: Vec<_> = process
            .threads
            .iter()
            .filter(|it| it.awaits_lock())
            .map(|it| it.wait.address)
            .collect();
        let image = &mut process.image;
        for seen in &process.threads {
            let mut holds = runtime.holds(seen.thread.own_tid, &read);
            // A loan that the thread still waits for is one that it was refused.
            holds.retain(|hold| !hold.is_loan || hold.address != seen.wait.address);
            let mut spare = holds.len().saturating_sub(MOST_HOLDS);
            holds.retain(|hold| {
                wanted.contains(&hold.address)
                    || spare.checked_sub(1).map(|left| spare = left).is_none()
            });
            let held = holds.iter().map(|hold| Held {
                address: hold.address,
                name: image.name_of(hold.address),
                taken_at: hold
                    .site
                    .as_ref()
                    .and_then(|site| taken_at(image, site, &seen.stack.calls)),
                is_shared: hold.is_shared,
                is_loan: hold.is_loan,
            });
            self.holds.insert(seen.thread.tid, held.collect());
            let holders = runtime
                .awaited(seen.thread.own_tid)
                .map(|it| runtime.holders(&it, &read));
            let lost = holders
                .into_iter()
                .flatten()
                .find(|hold| hold.is_gone)
                .and_then(|hold| hold.site);
            self.lost_at
                .extend(lost.and_then(|site| Some((seen.thread.tid, frame_of(image, &site)?))));
        }
    }
}

/// A wrapper that is not inlined hides the user's line, which is then guessed from the holder's stack.
fn taken_at(image: &mut Image, site: &Site, calls: &[Activation]) -> Option<(String, Frame)> {
    match (frame_of(image, site), site) {
        (None, Site::Return(address)) => {
            let stack: Vec<_> = calls.iter().map(|call| call.address).collect();
            Some((
                "probably taken".to_owned(),
                image.space.probable_hold(*address, &stack)?,
            ))
        }
        (frame, _) => Some(("taken".to_owned(), frame?)),
    }
}

fn frame_of(image: &mut Image, site: &Site) -> Option<Frame> {
    match site {
        Site::Line { file, line } => Some(Frame::named(file, *line)),
        Site::Return(address) => {
            let call = Activation {
                address: *address,
                is_return: true,
                is_signal_return: false,
                function: None,
                tail_caller: None,
            };
            Frame::own(&image.frames(&[call])).cloned()
        }
    }
}
