fn main() {
    let lock = inherit_core::InheritLock::new(0);
    let guard = lock.lock().unwrap();
    let mut data = guard.borrow_mut();
    let _guard = inherit_core::Condvar::new().wait(guard);
    *data = 1;
}
