//! Where the lock goes next.

use inherit_core::numa::Topology;

use crate::full_queue::{crossings, owners, two_sockets};
use crate::support::watched;

#[test]
fn crossings_fall_at_least_tenfold() {
    watched(|| {
        let flat = owners(&Topology::single(), 512);
        let tree = owners(&two_sockets().with_thresholds(&[4, 16]).unwrap(), 512);
        for (flat, tree) in [(flat.sockets, tree.sockets), (flat.caches, tree.caches)] {
            let (flat, tree) = (crossings(&flat), crossings(&tree));
            assert!(tree > 0 && flat >= 10 * tree, "{tree} against {flat}");
        }
    });
}

#[test]
fn each_level_gives_way_at_its_own_threshold() {
    watched(|| {
        for (per_socket, per_cache) in [(2, 5), (3, 1), (1, 4)] {
            let topology = two_sockets().with_thresholds(&[per_socket, per_cache]);
            let owners = owners(&topology.unwrap(), 60);
            let runs = [
                (owners.sockets, per_socket * per_cache),
                (owners.caches, per_cache),
            ];
            for (domains, length) in runs {
                let mut runs = domains.chunk_by(|a, b| a == b);
                assert!(runs.all(|run| run.len() == length as usize), "{domains:?}");
            }
        }
    });
}

#[test]
fn one_level_serves_in_order_of_arrival() {
    watched(|| {
        let caches = owners(&Topology::single(), 24).caches;
        assert_eq!(caches, [0, 1, 2, 3].repeat(6));
    });
}
