//! What the markers of `inherit_explore.h` call.

use std::ffi::{CStr, c_char, c_int};

use inherit_trace::Op;

use crate::model::{Mode, Request};
use crate::state::hash_of;
use crate::turn::Call;

hooks! { call;
    fn inherit_explore_mark(kind: c_int, name: *const c_char) -> () { mark(call, kind, name) } else {}
    fn inherit_explore_state(start: u64, size: u64) -> () {
        call.with(|scheduler| scheduler.declared.add(call.thread, start, size))
    } else {}
}

unsafe fn mark(mut call: Call, kind: c_int, name: *const c_char) {
    // SAFETY: rule 1 of the crate.
    let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_bytes());
    if let Some(name) = name {
        call.label = call.with(|scheduler| scheduler.record.label(name));
    }
    call.step(match kind {
        0 => Request::Plain(Op::Step, 0),
        1 => Request::Enter(hash_of(name), Mode::Write),
        2 => Request::Enter(hash_of(name), Mode::Read),
        3 => Request::Leave(hash_of(name)),
        4 => Request::Plain(Op::Progress, 0),
        _ => return,
    });
}
