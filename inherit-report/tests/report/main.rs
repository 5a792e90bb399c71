//! Reading logs, looking up symbols, and writing reports.

mod outputs;
mod reading;
mod support;
mod symbols;
