//! `libinherit_scheduler.so`: runs a program one thread at a time, for `inherit explore`.

mod server;
