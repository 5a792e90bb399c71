//! What the inherit runtime in a process has recorded.
