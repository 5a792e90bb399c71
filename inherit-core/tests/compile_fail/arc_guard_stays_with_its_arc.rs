use inherit_core::InheritLock;
use std::sync::Arc;

fn main() {
    let [a, b] = [1, 2].map(|value| Arc::new(InheritLock::new(value)));
    let (mut a, mut b) = (a.lock_arc().unwrap(), b.lock_arc().unwrap());
    std::mem::swap(&mut *a, &mut *b);

    let data = a.borrow();
    drop(a);
    drop(data);
}
