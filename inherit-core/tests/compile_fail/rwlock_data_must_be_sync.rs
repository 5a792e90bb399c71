use inherit_core::InheritRwLock;

fn sync<T: Sync>() {}

fn main() {
    sync::<InheritRwLock<std::cell::Cell<u8>>>();
    sync::<InheritRwLock<std::sync::MutexGuard<u8>>>();
}
