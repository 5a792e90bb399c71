//! Topologies from a made-up sysfs, and declared ones.

use std::fs;
use std::path::PathBuf;

use inherit_core::numa::{Topology, TopologyError};

/// A sysfs with eight CPUs.
struct Sysfs(PathBuf);

impl Sysfs {
    /// Takes how many CPUs share a package, a node and a last-level cache.
    fn new(name: &str, [package, node, cache]: [usize; 3]) -> Self {
        let folder = format!("sysfs-{name}-{}", std::process::id());
        let sysfs = Self(PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(folder));
        let around = |cpu: usize, size: usize| {
            let first = cpu - cpu % size;
            format!("{first}-{}", first + size - 1)
        };
        sysfs.write("cpu/online", "0-7");
        sysfs.write("node/online", &format!("0-{}", 8 / node - 1));
        for cpu in 0..8 {
            let write = |file: &str, text: &str| sysfs.write(&format!("cpu/cpu{cpu}/{file}"), text);
            write("topology/core_siblings_list", &around(cpu, package));
            for (index, (level, size)) in [("1", 1), ("3", cache), ("2", 1)].iter().enumerate() {
                let folder = format!("cache/index{index}");
                write(&format!("{folder}/level"), level);
                write(&format!("{folder}/shared_cpu_list"), &around(cpu, *size));
            }
            let list = format!("node/node{}/cpulist", cpu / node);
            sysfs.write(&list, &around(cpu, node));
        }
        sysfs
    }

    fn path(&self, file: &str) -> PathBuf {
        self.0.join("devices/system").join(file)
    }

    fn write(&self, file: &str, text: &str) {
        let path = self.path(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }

    fn read(&self) -> Topology {
        Topology::from_sysfs(&self.0).unwrap()
    }
}

impl Drop for Sysfs {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

fn error(topology: Result<Topology, TopologyError>) -> String {
    topology.unwrap_err().to_string()
}

#[test]
fn sysfs_levels_go_from_coarse_to_fine_and_all_split_something() {
    let machines: [(_, &[usize]); 6] = [
        ([8, 8, 8], &[1]),
        ([4, 4, 4], &[1, 2]),
        ([8, 8, 2], &[1, 4]),
        ([4, 2, 1], &[1, 2, 4, 8]),
        ([2, 4, 2], &[1, 2, 4]),
        ([4, 2, 4], &[1, 2, 4]),
    ];
    for (sizes, widths) in machines {
        let topology = Sysfs::new("levels", sizes).read();
        assert_eq!(topology.widths(), widths, "{sizes:?}");
        let smallest = sizes.into_iter().min().unwrap();
        for cpu in 0..8 {
            assert_eq!(topology.leaf_of_cpu(cpu).unwrap_or(0), cpu / smallest);
        }
    }
}

#[test]
fn offline_cpus_and_nodes_without_cpus_make_no_domain() {
    let sysfs = Sysfs::new("offline", [4, 4, 2]);
    sysfs.write("cpu/online", "0-1,4-7");
    sysfs.write("node/online", "0-2");
    sysfs.write("node/node2/cpulist", "");
    let topology = sysfs.read();
    assert_eq!(topology.widths(), [1, 2, 3]);
    let leaves = [1, 2, 7, usize::MAX].map(|cpu| topology.leaf_of_cpu(cpu));
    assert_eq!(leaves, [Some(0), None, Some(2), None]);
}

#[test]
fn what_is_missing_splits_nothing() {
    let sysfs = Sysfs::new("missing", [4, 2, 4]);
    fs::remove_dir_all(sysfs.path("node")).unwrap();
    assert_eq!(sysfs.read().widths(), [1, 2]);
    let nowhere = Topology::from_sysfs(sysfs.path("nowhere"));
    assert_eq!(nowhere.unwrap().widths(), [1]);
}

#[test]
fn a_malformed_file_is_named() {
    for (file, text, fault) in [
        ("cpu/online", "0-x", "\"0-x\" is not a CPU"),
        ("cpu/online", "0-99999999999", "is not a CPU below 65536"),
        ("node/online", "1-0", "\"1-0\" is not"),
        ("node/node1/cpulist", "3-7", "CPU 3 is in another domain"),
        ("cpu/cpu5/topology/core_siblings_list", "", "has no CPUs"),
        ("cpu/cpu2/cache/index1/level", "L3", "not a cache level"),
        ("cpu/cpu2/cache/index1/shared_cpu_list", "2,,3", "\"\" is"),
    ] {
        let sysfs = Sysfs::new("malformed", [4, 4, 2]);
        sysfs.write(file, text);
        let error = error(Topology::from_sysfs(&sysfs.0));
        let name = format!("{}: ", sysfs.path(file).display());
        assert!(error.starts_with(&name) && error.contains(fault), "{error}");
    }
}

#[test]
fn this_machine_is_read() {
    let sysfs = Topology::from_sysfs("/sys").unwrap();
    assert_eq!(Topology::system().unwrap().widths(), sysfs.widths());
    assert!(sysfs.widths().is_sorted_by(|above, below| above < below));
}

#[test]
fn cpu_lists_number_the_leaves() {
    let topology = Topology::from_cpu_lists(&[&["0,2", "1,3"], &["3,1", "0", "2"]]).unwrap();
    assert_eq!(topology.widths(), [1, 2, 3]);
    let leaves = [0, 1, 2, 3, 4].map(|cpu| topology.leaf_of_cpu(cpu));
    assert_eq!(leaves, [Some(1), Some(0), Some(2), Some(0), None]);
    assert_eq!(Topology::from_cpu_lists(&[]).unwrap().widths(), [1]);
}

#[test]
fn a_malformed_list_is_named() {
    let second_levels: [(&[&str], _); 7] = [
        (&[], "level 2: has no domains"),
        (&["0-1", "2"], "level 2: leaves out CPU 3"),
        (&["0-1", ""], "level 2, domain 1: has no CPUs"),
        (&["-1"], "level 2, domain 0: \"-1\" is not a CPU"),
        (&["0", "1-2"], "level 2, domain 1: CPUs 1 and 2 are apart"),
        (&["0-1", "1"], "level 2, domain 1: CPU 1 is in another"),
        (&["4"], "level 2, domain 0: CPU 4 is not in the level"),
    ];
    for (lists, start) in second_levels {
        let error = error(Topology::from_cpu_lists(&[&["0-1", "2-3"], lists]));
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn shapes_and_thresholds_are_checked() {
    let shape = |children: &[usize]| Topology::from_shape(children, || 0);
    assert_eq!(shape(&[2, 1, 3]).unwrap().widths(), [1, 2, 2, 6]);
    assert!(error(shape(&[2, 0])).starts_with("level 2: has 0 domains"));
    assert!(error(shape(&[2, usize::MAX])).starts_with("level 2: has"));
    let with = |thresholds: &[u32]| error(shape(&[2, 2]).unwrap().with_thresholds(thresholds));
    assert!(with(&[8]).starts_with("thresholds: 1 given for 2 levels"));
    assert_eq!(with(&[8, 0]), "level 2: a threshold must be at least 1");
}
