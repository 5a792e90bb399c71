use inherit_core::{InheritLock, Ref, RefMut};

fn main() {
    let lock = InheritLock::new((1, 2));
    let guard = lock.lock().unwrap();
    let part = RefMut::map(guard.borrow_mut(), |data| &mut data.0);
    drop(guard);
    drop(part);

    let guard = lock.lock().unwrap();
    let mut escaped = None;
    let part = Ref::map(guard.borrow(), |data| *escaped.insert(&data.0));
    drop(part);
}
