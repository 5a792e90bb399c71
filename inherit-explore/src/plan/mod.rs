//! Plans: saving, reading and showing them.
