//! `libinherit_lock`: forwards the C API of `include/inherit.h` to the core.

mod api;

/// Only the C API uses this copy of the core.
const CORE_HAS_OTHER_USERS: bool = false;
