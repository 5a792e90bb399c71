//! The lending waits.
