fn main() {
    let (first, second) = (
        inherit_core::InheritLock::new(0),
        inherit_core::InheritLock::new(0),
    );
    let guard = first.lock().unwrap();
    let data = guard.borrow();
    drop(guard);
    println!("{data}");

    let group = inherit_core::lock_all([&first, &second]).unwrap();
    let data = group.borrow_mut();
    drop(group);
    println!("{data:?}");
}
