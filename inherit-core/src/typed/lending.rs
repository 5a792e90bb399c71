//! The lending wait of the Rust API.
