//! The shape of a tree of queues, and the rule that puts a thread in one of its leaves.

use core::fmt;
use std::path::Path;
use std::sync::Arc;

use once_cell::race::OnceBox;

use super::cpus::{self, Partition};
use super::tree::Level;
use crate::sys::process::core;

/// Every lock has 256 bytes for each domain, so a shape with more is taken for a mistake.
const MOST_DOMAINS: usize = 1 << 16;

/// What is wrong with a topology, beginning with the file or item at fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopologyError(String);

impl TopologyError {
    pub(super) fn new(item: impl fmt::Display, fault: impl fmt::Display) -> Self {
        Self(format!("{item}: {fault}"))
    }
}

impl fmt::Display for TopologyError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl core::error::Error for TopologyError {}

#[derive(Clone)]
enum Placement {
    /// The leaf of each known CPU.
    ByCpu(Arc<Partition>),
    ByCaller(Arc<dyn Fn() -> usize + Send + Sync>),
}

/// A tree of *domains*. Level 0 is the whole machine, and each further level divides the one before.
/// The domains of the last level are the *leaves*, in which threads queue.
#[derive(Clone)]
pub struct Topology {
    /// Level by level, so the leaves come last.
    domains: Vec<Level>,
    widths: Vec<usize>,
    placement: Placement,
}

impl Topology {
    /// How many owners in a row a domain may have while others wait, unless
    /// [`with_thresholds`](Self::with_thresholds) says otherwise.
    pub const DEFAULT_THRESHOLD: u32 = 64;

    /// One level: a flat queue, first come, first served.
    pub fn single() -> Self {
        Self {
            domains: vec![Level {
                parent: None,
                threshold: Self::DEFAULT_THRESHOLD,
            }],
            widths: vec![1],
            placement: Placement::ByCpu(Arc::default()),
        }
    }

    /// This machine's topology: [`from_sysfs`](Self::from_sysfs) on `/sys`, read once in a process.
    pub fn system() -> Result<Self, TopologyError> {
        // An error may pass, and a child of `fork` must not wait for a reader that it has lost.
        static SYSTEM: OnceBox<Topology> = OnceBox::new();
        SYSTEM
            .get_or_try_init(|| Self::from_sysfs("/sys").map(Box::new))
            .cloned()
    }

    /// Reads packages, memory nodes and last-level caches from a sysfs mounted at `root`.
    ///
    /// The coarsest division comes first, and one that splits nothing further is dropped. What is
    /// missing splits nothing, so no sysfs at all gives one level. A malformed file is an error.
    pub fn from_sysfs(root: impl AsRef<Path>) -> Result<Self, TopologyError> {
        Ok(Self::from_partitions(&super::sysfs::read(root.as_ref())?))
    }

    /// Declares the levels below the whole machine, the coarsest first. Each domain is a list of CPUs
    /// in the kernel's form, and lies within one domain of the level before. All levels name the
    /// same CPUs.
    ///
    /// ```
    /// # use inherit_core::numa::Topology;
    /// let sockets = ["0-3,8-11", "4-7,12-15"];
    /// let caches = ["0-3", "8-11", "4-7", "12-15"];
    /// assert_eq!(Topology::from_cpu_lists(&[&sockets, &caches])?.widths(), [1, 2, 4]);
    /// # Ok::<(), inherit_core::numa::TopologyError>(())
    /// ```
    pub fn from_cpu_lists(levels: &[&[&str]]) -> Result<Self, TopologyError> {
        let mut partitions: Vec<Partition> = Vec::new();
        for (level, lists) in (1..).zip(levels) {
            let partition = cpus::declare(level, lists, partitions.last())?;
            partitions.push(partition);
        }
        Ok(Self::from_partitions(&partitions))
    }

    /// Declares a regular tree, in which each domain of level `n` has `children[n]` children.
    ///
    /// `place` gives the calling thread's leaf, whatever CPU it runs on. Leaves count from 0, with
    /// siblings together; a number beyond the last wraps round. It is called in every acquire.
    pub fn from_shape(
        children: &[usize],
        place: impl Fn() -> usize + Send + Sync + 'static,
    ) -> Result<Self, TopologyError> {
        let mut topology = Self::single();
        for (level, &each) in (1..).zip(children) {
            let width = topology.leaves().saturating_mul(each);
            if width == 0 || width > MOST_DOMAINS {
                return Err(TopologyError::new(
                    format_args!("level {level}"),
                    format_args!("has {width} domains, but needs 1 to {MOST_DOMAINS}"),
                ));
            }
            topology.add_level((0..width).map(|domain| domain / each));
        }
        topology.placement = Placement::ByCaller(Arc::new(place));
        Ok(topology)
    }

    /// Sets the pass threshold of each level from 1 on: how many turns in a row one of its domains
    /// gives out before it lets its siblings in. At 1, it gives way after every turn.
    pub fn with_thresholds(mut self, thresholds: &[u32]) -> Result<Self, TopologyError> {
        let (given, needed) = (thresholds.len(), self.widths.len() - 1);
        if given != needed {
            return Err(TopologyError::new(
                "thresholds",
                format_args!("{given} given for {needed} levels below the whole machine"),
            ));
        }
        let mut domains = self.domains.iter_mut().skip(1);
        for (level, &threshold) in (1..).zip(thresholds) {
            if threshold == 0 {
                return Err(TopologyError::new(
                    format_args!("level {level}"),
                    "a threshold must be at least 1",
                ));
            }
            for domain in domains.by_ref().take(self.widths[level]) {
                domain.threshold = threshold;
            }
        }
        Ok(self)
    }

    /// How many domains each level has, from level 0 on.
    pub fn widths(&self) -> &[usize] {
        &self.widths
    }

    /// The leaf in which threads on `cpu` queue. It is `None` if the topology does not know the CPU;
    /// unless a function places them, its threads then use leaf 0.
    pub fn leaf_of_cpu(&self, cpu: usize) -> Option<usize> {
        match &self.placement {
            Placement::ByCpu(leaves) => leaves.domain_of(cpu),
            Placement::ByCaller(_) => None,
        }
    }

    pub(super) fn domains(&self) -> impl Iterator<Item = Level> {
        self.domains.iter().copied()
    }

    /// The index among [`Self::domains`] of the calling thread's leaf.
    pub(super) fn place(&self) -> usize {
        let leaf = match &self.placement {
            Placement::ByCaller(place) => place() % self.leaves(),
            Placement::ByCpu(_) if self.leaves() == 1 => 0,
            Placement::ByCpu(_) => self.leaf_of_cpu(core() as usize).unwrap_or(0),
        };
        self.first_leaf() + leaf
    }

    fn leaves(&self) -> usize {
        self.widths[self.widths.len() - 1]
    }

    fn first_leaf(&self) -> usize {
        self.domains.len() - self.leaves()
    }

    /// `parents` gives, for each new leaf, the old leaf that it lies in.
    fn add_level(&mut self, parents: impl ExactSizeIterator<Item = usize>) {
        let first = self.first_leaf();
        self.widths.push(parents.len());
        self.domains.extend(parents.map(|parent| Level {
            parent: Some(first + parent),
            threshold: Self::DEFAULT_THRESHOLD,
        }));
    }

    /// Makes a level of each partition. Each must divide the one before.
    fn from_partitions(partitions: &[Partition]) -> Self {
        let mut topology = Self::single();
        let mut above: Option<&Partition> = None;
        for partition in partitions {
            let mut parents = vec![0; partition.width()];
            for (cpu, domain) in partition.members() {
                parents[domain] = above.and_then(|above| above.domain_of(cpu)).unwrap_or(0);
            }
            topology.add_level(parents.into_iter());
            above = Some(partition);
        }
        topology.placement = Placement::ByCpu(Arc::new(above.cloned().unwrap_or_default()));
        topology
    }
}

impl fmt::Debug for Topology {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Topology")
            .field("widths", &self.widths)
            .finish_non_exhaustive()
    }
}
