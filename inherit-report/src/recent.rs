//! A map of bounded size.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem;

/// Remembers at least the last `KEPT` keys that were inserted, and at most twice as many.
pub(crate) struct Recent<K, V, const KEPT: usize> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K, V, const KEPT: usize> Default for Recent<K, V, KEPT> {
    fn default() -> Self {
        Self {
            young: HashMap::new(),
            old: HashMap::new(),
        }
    }
}

impl<K: Eq + Hash, V, const KEPT: usize> Recent<K, V, KEPT> {
    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.young.remove(key).or_else(|| self.old.remove(key))
    }

    /// Returns the key's previous value.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let previous = self.remove(&key);
        if self.young.len() >= KEPT {
            self.old = mem::take(&mut self.young);
        }
        self.young.insert(key, value);
        previous
    }
}

#[cfg(test)]
mod tests {
    use super::Recent;

    #[test]
    fn forgets_only_keys_that_fell_out_of_use() {
        let mut recent = Recent::<u32, u32, 4>::default();
        recent.insert(0, 0);
        for key in 1..100 {
            recent.insert(key, key);
            assert_eq!(recent.insert(0, key), Some(key - 1));
            assert!(recent.young.len() + recent.old.len() <= 8);
        }
        assert_eq!(recent.remove(&1), None);
        assert_eq!(recent.remove(&98), Some(98));
    }
}
