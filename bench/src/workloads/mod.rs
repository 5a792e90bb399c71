//! What is measured. Each workload checks its own result, so a lock cannot win by being wrong.

mod bank;
mod conditions;
mod hot;
mod loans;
mod once;
mod process;
mod rwlock;
mod tyche;
mod uncontended;

use std::path::Path;

use crate::measure::{Contender, Workload};

/// In the order in which they must run: the first groups need a process with one thread.
pub fn all(libraries: &Path) -> Vec<Workload> {
    [
        uncontended::workloads(),
        once::workloads(),
        hot::workloads(),
        rwlock::contended(),
        bank::workloads(),
        conditions::workloads(),
        tyche::workloads(),
        loans::workloads(),
        process::workloads(libraries),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn serial(group: &'static str, name: impl Into<String>, contenders: Vec<Contender>) -> Workload {
    Workload {
        group,
        name: name.into(),
        contenders,
        needs_two_cores: false,
    }
}

fn parallel(group: &'static str, name: impl Into<String>, contenders: Vec<Contender>) -> Workload {
    Workload {
        needs_two_cores: true,
        ..serial(group, name, contenders)
    }
}
