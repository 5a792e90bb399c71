//! Alerts in the Rust API.
