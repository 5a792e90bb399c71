fn main() {
    let lock = inherit_core::InheritRwLock::new(0);
    let _ = *lock.read().unwrap();
    *lock.write().unwrap() = 1;
    lock.read().unwrap().borrow_mut();
}
