use inherit_core::{Guard, InheritLock, RefMut};

fn lock<'a>(long: &'a InheritLock<&'static str>) -> &'a InheritLock<&'a str> {
    long
}

fn guard<'a>(long: Guard<'a, &'static str>) -> Guard<'a, &'a str> {
    long
}

fn borrow<'a>(long: RefMut<'a, &'static str>) -> RefMut<'a, &'a str> {
    long
}

fn main() {}
