use inherit_core::{Guard, Ref, RefMut};

fn send<T: Send>() {}
fn sync<T: Sync>() {}

fn main() {
    send::<Guard<u8>>();
    sync::<Guard<u8>>();
    send::<Ref<u8>>();
    send::<RefMut<u8>>();
}
