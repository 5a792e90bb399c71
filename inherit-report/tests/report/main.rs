//! Reading logs, looking up symbols, and writing reports.

mod model;
mod outputs;
mod reading;
mod shapes;
mod support;
mod symbols;
