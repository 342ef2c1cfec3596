//! Which part of a key goes into a filter.

use std::fmt::Debug;
use std::sync::Arc;

use crate::error::catch_panic;

/// Finds the prefix of a key, so that filters can answer for whole prefixes.
///
/// If a byte string has a prefix, every key that starts with that string must have the same one.
/// "The first 8 bytes" and "up to the first slash" qualify; "up to the last slash" does not.
pub trait PrefixExtractor: Debug + Send + Sync {
    /// The name that each table records. It must change whenever any key's prefix would.
    fn name(&self) -> &str;

    /// The length of `key`'s prefix, or `None` if it has none.
    fn prefix_len(&self, key: &[u8]) -> Option<usize>;
}

/// Takes the first bytes of each key that has as many. A store restores it by name, `fixed:N`.
#[derive(Debug, Clone)]
pub struct FixedPrefix {
    len: usize,
    name: String,
}

impl FixedPrefix {
    /// An extractor of the first `len` bytes.
    pub fn new(len: usize) -> Self {
        Self { len, name: format!("fixed:{len}") }
    }

    pub(crate) fn by_name(name: &str) -> Option<Arc<dyn PrefixExtractor>> {
        let extractor = Self::new(name.strip_prefix("fixed:")?.parse().ok()?);
        (extractor.name == name).then(|| Arc::new(extractor) as _)
    }
}

impl PrefixExtractor for FixedPrefix {
    fn name(&self) -> &str {
        &self.name
    }

    fn prefix_len(&self, key: &[u8]) -> Option<usize> {
        (key.len() >= self.len).then_some(self.len)
    }
}

/// What a filter holds when there is a prefix extractor. Without one, it holds whole keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FilterKeys {
    /// Whole keys: it serves point reads.
    Whole,
    /// Prefixes: it serves prefix scans, and point reads whose prefix is absent.
    Prefixes,
    /// Both.
    #[default]
    Both,
}

impl FilterKeys {
    pub(crate) fn has_whole_keys(self) -> bool {
        self != Self::Prefixes
    }

    pub(crate) fn has_prefixes(self) -> bool {
        self != Self::Whole
    }

    /// Part of the table and manifest formats.
    pub(crate) fn code(self) -> u64 {
        match self {
            Self::Whole => 1,
            Self::Prefixes => 2,
            Self::Both => 3,
        }
    }

    pub(crate) fn from_code(code: u64) -> Option<Self> {
        [Self::Whole, Self::Prefixes, Self::Both].into_iter().find(|keys| keys.code() == code)
    }
}

/// The prefix to ask a filter about. An extractor that misbehaves gives none, so "maybe".
pub(crate) fn prefix_to_probe<'a>(
    extractor: &dyn PrefixExtractor,
    key: &'a [u8],
) -> Option<&'a [u8]> {
    key.get(..catch_panic(|| extractor.prefix_len(key)).ok()??)
}
