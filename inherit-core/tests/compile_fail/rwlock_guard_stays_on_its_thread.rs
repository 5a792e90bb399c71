use inherit_core::{ReadGuard, WriteGuard};

fn send<T: Send>() {}

fn reader() {
    send::<ReadGuard<u8>>();
}

fn writer() {
    send::<WriteGuard<u8>>();
}

fn main() {}
