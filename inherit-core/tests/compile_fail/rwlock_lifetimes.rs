use inherit_core::{InheritRwLock, WriteGuard};

fn shorten<'a>(long: WriteGuard<'a, &'static str>) -> WriteGuard<'a, &'a str> {
    long
}

fn main() {
    let lock = InheritRwLock::new(0);
    let reader = lock.read().unwrap();
    let data = reader.borrow();
    drop(reader);
    drop(data);

    let writer = lock.write().unwrap();
    drop(lock);
    drop(writer);
}
