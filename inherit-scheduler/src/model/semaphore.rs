//! Semaphores. Only those above zero are kept.

use std::collections::BTreeMap;

use super::Reply;
use crate::state::Digest;

#[derive(Default)]
pub(crate) struct Semaphores(BTreeMap<u64, u32>);

impl Semaphores {
    pub(crate) fn value(&self, semaphore: u64) -> u32 {
        self.0.get(&semaphore).copied().unwrap_or(0)
    }

    pub(crate) fn set(&mut self, semaphore: u64, value: u32) {
        match value {
            0 => self.0.remove(&semaphore),
            _ => self.0.insert(semaphore, value),
        };
    }

    pub(super) fn down(&mut self, semaphore: u64) {
        self.set(semaphore, self.value(semaphore) - 1);
    }

    pub(super) fn up(&mut self, semaphore: u64) -> Reply {
        let value = self.value(semaphore);
        if value >= i32::MAX.cast_unsigned() {
            return Reply::failed(libc::EOVERFLOW);
        }
        self.set(semaphore, value + 1);
        Reply::DONE
    }

    pub(super) fn digest(&self, digest: &mut Digest) {
        self.0
            .iter()
            .for_each(|(&address, value)| digest.add("semaphore", address, value));
    }
}
