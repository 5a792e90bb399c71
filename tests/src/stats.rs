//! The summary line of `INHERIT_STATS`.

use std::collections::BTreeMap;
use std::ops::Index;

/// The figures of one process, by name: `stats["loans"]`.
#[derive(Debug)]
pub struct Stats(BTreeMap<String, u64>);

impl Stats {
    /// `None` unless `line` is a well-formed summary.
    pub fn parse(line: &str) -> Option<Self> {
        let figure = |field: &str| {
            let (name, value) = field.split_once('=')?;
            Some((name.to_owned(), value.parse().ok()?))
        };
        let fields = line.strip_prefix("inherit: stats ")?.split(' ');
        fields.map(figure).collect::<Option<_>>().map(Self)
    }
}

impl Index<&str> for Stats {
    type Output = u64;

    fn index(&self, name: &str) -> &u64 {
        let figure = self.0.get(name);
        figure.unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }
}
