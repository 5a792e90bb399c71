//! Reads the thread records of real processes.

mod damage;
mod preload;
mod process;
mod rust;
