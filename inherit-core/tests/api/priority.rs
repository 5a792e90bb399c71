//! Priority inheritance.
