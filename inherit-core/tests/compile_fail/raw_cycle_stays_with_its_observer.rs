use inherit_core::raw::{Cycle, Member};

/// The iterator reads the records of threads that run again once the observer has returned.
fn keep(cycle: &Cycle) -> Box<dyn Iterator<Item = Member>> {
    Box::new(cycle.blocked())
}

fn main() {}
