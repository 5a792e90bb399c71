use inherit_core::InheritLock;

fn send<T: Send>() {}
fn sync<T: Sync>() {}

fn main() {
    send::<InheritLock<std::rc::Rc<u8>>>();
    sync::<InheritLock<*const u8>>();
}
