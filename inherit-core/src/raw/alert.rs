//! Alerts: polite interrupts.
