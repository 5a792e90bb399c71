struct RunsInsideWaits;

impl inherit_core::raw::Host for RunsInsideWaits {}

fn main() {}
