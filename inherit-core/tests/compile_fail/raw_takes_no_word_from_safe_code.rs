use inherit_core::raw::{self, ForeignLock, Native, Options, RawRwLock, Site};

/// Each of these would run `work` while the caller's locks can be lent, or are returned.
fn pretend_to_sleep(work: fn(), foreign: ForeignLock) {
    raw::wait_for_thread::<Native, _>(1, Site(0), work);
    raw::wait_for_once::<Native, _>(8, Site(0), work);
    raw::wait_for_signal::<Native, _>(8, Site(0), work);
    raw::without_loans::<Native, _>(work);
    foreign.wait::<Native, _>(Site(0), |_| Some(work()));
}

fn change_the_record(work: fn(), rwlock: &RawRwLock) {
    raw::begin_once::<Native>(8, Site(0));
    raw::end_once(8);
    raw::after_fork();
    raw::lending::each_held_lock(|_| work());
    let _ = rwlock.set_aside(Options::PLAIN);
}

fn main() {}
