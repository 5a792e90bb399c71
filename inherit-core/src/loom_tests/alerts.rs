//! Alerts that race with signals.
