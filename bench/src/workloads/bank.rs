//! Transfers between random accounts.

use super::parallel;
use crate::measure::{Contender, Workload};
use crate::peers::foreign::Glibc;
use crate::peers::{Lock, Padded, contenders, many};
use crate::timing::{Sample, time_team};

const ACCOUNTS: usize = 16;
const TRANSFERS: usize = 192_000;

pub fn workloads() -> Vec<Workload> {
    let with_threads = |threads| {
        let mut any_order = vec![
            Contender::new("scoped_lock", move || bank(threads, Glibc::lock_both)),
            Contender::new("back off", move || bank(threads, back_off)),
        ];
        any_order.extend(contenders!(ours, as_named(threads)));
        [
            parallel(
                "bank, address order",
                format!("{threads} threads"),
                contenders!(all, in_address_order(threads)),
            ),
            parallel("bank, any order", format!("{threads} threads"), any_order),
        ]
    };
    let mut all: Vec<_> = [2, 8, 64].into_iter().flat_map(with_threads).collect();
    all.sort_by_key(|workload| workload.group);
    all
}

fn in_address_order<L: Lock>(threads: usize) -> Sample {
    bank(threads, |from: &L, to: &L| {
        if std::ptr::from_ref(from) < to {
            return [from.lock(), to.lock()];
        }
        let to = to.lock();
        [from.lock(), to]
    })
}

fn as_named<L: Lock>(threads: usize) -> Sample {
    bank(threads, |from: &L, to: &L| [from.lock(), to.lock()])
}

fn back_off<'a>(from: &'a Glibc, to: &'a Glibc) -> [<Glibc as Lock>::Guard<'a>; 2] {
    loop {
        let from = from.lock();
        if let Some(to) = to.try_lock() {
            return [from, to];
        }
        drop(from);
        std::thread::yield_now();
    }
}

fn bank<L: Lock>(
    threads: usize,
    lock_both: impl for<'a> Fn(&'a L, &'a L) -> [L::Guard<'a>; 2] + Sync,
) -> Sample {
    let accounts = many::<Padded<L>>(ACCOUNTS);
    let sample = time_team(threads, |index| {
        let mut random = fastrand::Rng::with_seed(index as u64);
        for _ in 0..TRANSFERS / threads {
            let from = random.usize(..ACCOUNTS);
            let to = (from + random.usize(1..ACCOUNTS)) % ACCOUNTS;
            let [mut from, mut to] = lock_both(&accounts[from].0, &accounts[to].0);
            L::with(&mut from, |data| data[0] += 1);
            L::with(&mut to, |data| data[1] += 1);
            drop(to);
        }
    });
    let total = |side: usize| -> u64 {
        accounts
            .iter()
            .map(|account| L::with(&mut account.0.lock(), |data| data[side]))
            .sum()
    };
    assert_eq!([total(0), total(1)], [TRANSFERS as u64; 2]);
    sample.per(TRANSFERS)
}
