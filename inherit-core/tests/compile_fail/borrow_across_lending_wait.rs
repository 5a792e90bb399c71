use inherit_core::{Condvar, InheritLock};

fn main() {
    let (outer, inner) = (InheritLock::new(0), InheritLock::new(0));
    let mut outer = outer.lock().unwrap();
    let mut data = outer.borrow_mut();
    let _inner = Condvar::new().wait_lending(inner.lock().unwrap(), &mut outer);
    *data = 1;
}
