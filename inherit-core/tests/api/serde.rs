//! The `serde` feature.

use inherit_core::*;
use serde_json::{from_str, to_string};

use crate::data::poison;
use crate::support::*;

#[test]
fn a_lock_is_its_data() {
    type Locks = (
        InheritLock<u32>,
        RecursiveInheritLock<String>,
        InheritRwLock<Vec<u8>>,
        PriorityInheritLock<bool>,
    );
    watched(|| {
        let text = r#"[1,"two",[3],true]"#;
        let locks: Locks = from_str(text).unwrap();
        let _nested = (hold(&locks.1), hold(&locks.1));
        assert_eq!(to_string(&locks).unwrap(), text);
    });
}

#[test]
fn a_lock_that_cannot_be_read_is_an_error() {
    watched(|| {
        let (lock, recursive) = (Lock::new(0), InheritLock::recursive(0));
        let guard = hold(&lock);
        assert!(
            to_string(&lock)
                .unwrap_err()
                .to_string()
                .contains("already holds")
        );
        poison(guard);
        assert!(
            to_string(&lock)
                .unwrap_err()
                .to_string()
                .contains("panicked")
        );
        let outer = hold(&recursive);
        let _data = outer.borrow_mut();
        assert!(
            to_string(&recursive)
                .unwrap_err()
                .to_string()
                .contains("is borrowed")
        );
    });
}
