//! Lists of CPUs, and divisions of CPUs into domains.

use super::TopologyError;

/// Eight times what Linux can be built for. It bounds the memory that a wrong list can take.
const MOST_CPUS: usize = 1 << 16;

/// Parses the kernel's form, such as `0-3,8`. An empty text is an empty list.
pub(super) fn parse_list(text: &str) -> Result<Vec<usize>, String> {
    let number = |text: &str| text.parse().ok().filter(|&cpu: &usize| cpu < MOST_CPUS);
    let mut cpus = Vec::new();
    for item in text.trim().split_terminator(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        match (number(first.trim()), number(last.trim())) {
            (Some(first), Some(last)) if first <= last && cpus.len() < MOST_CPUS => {
                cpus.extend(first..=last);
            }
            _ => {
                return Err(format!(
                    "\"{item}\" is not a CPU below {MOST_CPUS} or a rising range of them"
                ));
            }
        }
    }
    Ok(cpus)
}

/// One level's division of CPUs into domains, which count from 0.
#[derive(Clone, Default)]
pub(super) struct Partition {
    domains: Vec<Option<usize>>,
    width: usize,
}

impl Partition {
    /// Puts CPUs together that have the same key.
    pub(super) fn by_key<K: PartialEq>(cpus: &[usize], key: impl Fn(usize) -> K) -> Self {
        let (mut partition, mut keys) = (Self::default(), Vec::new());
        for &cpu in cpus {
            let key = key(cpu);
            let domain = keys.iter().position(|known| *known == key);
            partition.put(cpu, domain.unwrap_or(keys.len()));
            keys.extend(domain.is_none().then_some(key));
        }
        partition
    }

    /// Adds a domain. Fails if one of its CPUs is in another.
    pub(super) fn add(&mut self, cpus: &[usize]) -> Result<(), String> {
        if let Some(cpu) = cpus.iter().find(|&&cpu| self.domain_of(cpu).is_some()) {
            return Err(format!("CPU {cpu} is in another domain of the same level"));
        }
        let domain = self.width;
        cpus.iter().for_each(|&cpu| self.put(cpu, domain));
        Ok(())
    }

    pub(super) fn put(&mut self, cpu: usize, domain: usize) {
        self.domains.resize(self.domains.len().max(cpu + 1), None);
        self.domains[cpu] = Some(domain);
        self.width = self.width.max(domain + 1);
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn domain_of(&self, cpu: usize) -> Option<usize> {
        *self.domains.get(cpu)?
    }

    /// Each CPU, with its domain.
    pub(super) fn members(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.domains.len()).filter_map(|cpu| Some((cpu, self.domain_of(cpu)?)))
    }

    /// Fails unless `cpus` are all in one domain.
    fn check_contains(&self, cpus: &[usize]) -> Result<(), String> {
        cpus.iter().try_for_each(|&cpu| match self.domain_of(cpu) {
            None => Err(format!("CPU {cpu} is not in the level before")),
            domain if domain == self.domain_of(cpus[0]) => Ok(()),
            _ => Err(format!(
                "CPUs {} and {cpu} are apart in the level before",
                cpus[0]
            )),
        })
    }
}

/// Parses a caller's lists for one level, and checks that they divide the level `above`.
pub(super) fn declare(
    level: usize,
    lists: &[&str],
    above: Option<&Partition>,
) -> Result<Partition, TopologyError> {
    let mut partition = Partition::default();
    for (domain, list) in lists.iter().enumerate() {
        let added = parse_list(list).and_then(|cpus| {
            if cpus.is_empty() {
                return Err("has no CPUs".into());
            }
            above.map_or(Ok(()), |above| above.check_contains(&cpus))?;
            partition.add(&cpus)
        });
        added.map_err(|fault| {
            TopologyError::new(format_args!("level {level}, domain {domain}"), fault)
        })?;
    }
    let mut expected = above.into_iter().flat_map(Partition::members);
    let fault = match expected.find(|&(cpu, _)| partition.domain_of(cpu).is_none()) {
        _ if lists.is_empty() => "has no domains".into(),
        Some((cpu, _)) => format!("leaves out CPU {cpu}"),
        None => return Ok(partition),
    };
    Err(TopologyError::new(format_args!("level {level}"), fault))
}
