//! A condition wait that releases all the locks of its thread.
