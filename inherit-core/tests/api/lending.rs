//! Lending waits.
