//! Plans, with runs that are made up.

mod divergence;
mod format;
mod runs;
mod words;
