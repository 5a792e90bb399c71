//! Reads how the kernel divides the online CPUs.

use std::fs;
use std::io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
use std::path::Path;

use super::TopologyError;
use super::cpus::{Partition, parse_list};

/// The levels below the whole machine. Each divides the one before, and has more domains.
pub(super) fn read(root: &Path) -> Result<Vec<Partition>, TopologyError> {
    let system = root.join("devices/system");
    let online = parse_file(&system.join("cpu/online"), parse_list)?.unwrap_or_default();
    let (mut packages, mut caches) = (Partition::default(), Partition::default());
    for &cpu in &online {
        let folder = system.join(format!("cpu/cpu{cpu}"));
        let package = folder.join("topology/core_siblings_list");
        // For now a domain goes by the number of its first CPU.
        if let Some(first) = parse_file(&package, first_cpu)? {
            packages.put(cpu, first);
        }
        if let Some(first) = last_cache(&folder)? {
            caches.put(cpu, first);
        }
    }
    Ok(nest(&online, [packages, nodes(&system)?, caches]))
}

/// A package may hold several nodes or a node several packages, and a cache may span nodes. So the
/// divisions go from coarse to fine, and each only splits the domains of those before.
fn nest(online: &[usize], divisions: [Partition; 3]) -> Vec<Partition> {
    let mut divisions =
        divisions.map(|found| Partition::by_key(online, |cpu| found.domain_of(cpu)));
    divisions.sort_by_key(Partition::width);
    let mut levels: Vec<Partition> = Vec::new();
    for division in divisions {
        let above = levels.last();
        let level = Partition::by_key(online, |cpu| {
            let parent = above.and_then(|above| above.domain_of(cpu));
            (parent, division.domain_of(cpu))
        });
        if level.width() > above.map_or(1, Partition::width) {
            levels.push(level);
        }
    }
    levels
}

fn nodes(system: &Path) -> Result<Partition, TopologyError> {
    let mut nodes = Partition::default();
    for node in parse_file(&system.join("node/online"), parse_list)?.unwrap_or_default() {
        let list = system.join(format!("node/node{node}/cpulist"));
        parse_file(&list, |text| nodes.add(&parse_list(text)?))?;
    }
    Ok(nodes)
}

/// The first CPU that shares this one's highest cache.
fn last_cache(cpu: &Path) -> Result<Option<usize>, TopologyError> {
    let parse_level = |text: &str| {
        text.parse::<u32>()
            .map_err(|_| format!("\"{text}\" is not a cache level"))
    };
    let mut highest = (0, None);
    for index in 0.. {
        let cache = cpu.join(format!("cache/index{index}"));
        let Some(level) = parse_file(&cache.join("level"), parse_level)? else {
            break;
        };
        if level > highest.0 {
            highest = (level, Some(cache.join("shared_cpu_list")));
        }
    }
    highest
        .1
        .map_or(Ok(None), |list| parse_file(&list, first_cpu))
}

fn first_cpu(list: &str) -> Result<usize, String> {
    let first = parse_list(list)?.into_iter().min();
    first.ok_or_else(|| "has no CPUs".into())
}

/// Gives `None` if the file is missing, or hidden as in some containers.
fn parse_file<T>(
    path: &Path,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, TopologyError> {
    let parsed = match fs::read_to_string(path) {
        Ok(text) => parse(text.trim()).map(Some),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) => {
            Ok(None)
        }
        Err(error) => Err(error.to_string()),
    };
    parsed.map_err(|fault| TopologyError::new(path.display(), fault))
}
