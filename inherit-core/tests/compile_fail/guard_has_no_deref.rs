fn main() {
    let lock = inherit_core::InheritLock::new(0);
    let _ = *lock.lock().unwrap();
}
