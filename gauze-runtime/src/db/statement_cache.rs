//! The text of statements that have been written before.

use std::{
    hash::{Hash, Hasher},
    sync::Arc,
};

use quick_cache::{Weighter, sync::Cache};

/// Room for some thousand of the usual statements.
const MAX_BYTES: u64 = 4 << 20;

#[derive(Debug)]
pub(crate) struct StatementCache(Cache<Vec<u8>, Arc<str>, ByLength>);

impl Default for StatementCache {
    fn default() -> Self {
        Self(Cache::with_weighter(1024, MAX_BYTES, ByLength))
    }
}

impl StatementCache {
    /// The text that `write` gives, which must follow from `shape` alone.
    pub fn text(&self, shape: &impl Hash, write: impl Fn() -> String) -> String {
        let mut key = Key(Vec::with_capacity(1024));
        shape.hash(&mut key);
        if let Some(text) = self.0.get(&key.0) {
            debug_assert_eq!(*text, write(), "two statements have one shape");
            return (*text).to_owned();
        }
        let text = write();
        self.0.insert(key.0.as_slice().into(), text.as_str().into());
        text
    }
}

/// Keeps every byte that it is fed, and not a digest. So two shapes can never share a text.
struct Key(Vec<u8>);

impl Hasher for Key {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        self.0.len() as u64
    }
}

#[derive(Clone)]
struct ByLength;

impl Weighter<Vec<u8>, Arc<str>> for ByLength {
    fn weight(&self, key: &Vec<u8>, text: &Arc<str>) -> u64 {
        (key.len() + text.len()) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::StatementCache;

    #[test]
    fn shapes_that_differ_only_in_where_their_parts_end_have_their_own_texts() {
        let cache = StatementCache::default();
        let shapes = [(vec!["ab"], vec!["c"]), (vec!["a"], vec!["bc"]), (vec!["ab", "c"], vec![])];
        for shape in shapes.iter().cycle().take(6) {
            assert_eq!(cache.text(shape, || format!("{shape:?}")), format!("{shape:?}"));
        }
        assert_eq!(cache.0.len(), shapes.len());
    }
}
