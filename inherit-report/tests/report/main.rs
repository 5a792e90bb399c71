//! Reading logs, looking up symbols, and writing reports.

mod outputs;
mod reading;
mod shapes;
mod support;
mod symbols;
