fn main() {
    let lock = inherit_core::InheritLock::new(0);
    let guard = lock.lock().unwrap();
    drop(lock);
    guard.set(1);
}
