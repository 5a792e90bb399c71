//! Reads a process or a core file from outside, and says what each thread waits for.

pub mod runtime;
