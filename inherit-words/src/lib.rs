//! What `libinherit.so` and the `inherit` command must read and say alike. Nothing here allocates.

#![no_std]

pub mod delay;
