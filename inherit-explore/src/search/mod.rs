//! Choosing the schedules to run, and judging the runs.
