//! `libinherit_lock`: forwards the C API of `include/inherit.h` to the core.

mod api;
