//! Which part of a key goes into a filter.

use std::fmt::Debug;
use std::sync::Arc;

use fusekv_filter::ScanRange;

use crate::error::catch_panic;
use crate::key::common_prefix_len;

/// A scan shows a user's extractor at most this much of its bounds, which limits [`RuleCheck`].
/// Part of the table format: a table's check covers no more.
const MAX_SCAN_PREFIX_BYTES: usize = 256;

/// Finds the prefix of a key, so that filters can answer for whole prefixes.
///
/// If a byte string has a prefix, every key that starts with that string must have the same one.
/// "The first 8 bytes" and "up to the first slash" qualify; "up to the last slash" does not.
///
/// An extractor that breaks this rule costs reads. Each table checks the rule on its own keys as it
/// is written, and scans do not ask a filter that could hide a key. For that, `prefix_len` is also
/// called on the starts of keys and on made-up keys. Scans use prefixes of up to 256 bytes.
///
/// Names of the form `fixed:N` belong to [`FixedPrefix`].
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

/// The prefix to ask a filter about for one key. `None`, which means "maybe", if the extractor
/// panics or gives a length past the key's end.
pub(crate) fn prefix_to_probe<'a>(
    extractor: &dyn PrefixExtractor,
    key: &'a [u8],
) -> Option<&'a [u8]> {
    key.get(..catch_panic(|| extractor.prefix_len(key)).ok()??)
}

/// The prefix that a scan of `range` may ask for, in tables whose `FilterScope` allows scans.
pub(crate) fn prefix_of_range<'a>(
    extractor: &dyn PrefixExtractor,
    range: &'a ScanRange<'_>,
) -> Option<&'a [u8]> {
    let most = if is_built_in(extractor) { usize::MAX } else { MAX_SCAN_PREFIX_BYTES };
    let start = &range.common_prefix()[..range.common_prefix().len().min(most)];
    prefix_to_probe(extractor, start).filter(|prefix| is_final(extractor, start, prefix))
}

fn is_built_in(extractor: &dyn PrefixExtractor) -> bool {
    extractor.name().strip_prefix("fixed:").is_some_and(|len| len.parse::<usize>().is_ok())
}

/// Whether `start` keeps its `prefix` when it grows by one byte ("or else the whole key"), by itself
/// ("up to the last delimiter"), and by every byte ("up to a delimiter, or else four bytes").
///
/// Part of the table format: [`RuleCheck`] excuses what this refuses, so it may only get stricter.
fn is_final(extractor: &dyn PrefixExtractor, start: &[u8], prefix: &[u8]) -> bool {
    let mut longer = Vec::with_capacity(2 * start.len() + 256);
    longer.extend_from_slice(start);
    longer.extend_from_slice(start);
    longer.extend(0..=u8::MAX);
    [start.len() + 1, 2 * start.len(), longer.len()].into_iter().all(|len| {
        prefix_to_probe(extractor, &longer[..len]).is_some_and(|it| it.len() == prefix.len())
    })
}

/// Checks, on the keys of one table, that [`prefix_of_range`] cannot hide any: whichever start of a
/// key a scan names, it asks for that key's prefix or for none.
#[derive(Default)]
pub(crate) struct RuleCheck {
    /// The start of the previous key, and the length of its prefix.
    previous: Vec<u8>,
    previous_prefix: Option<Option<usize>>,
    is_broken: bool,
}

impl RuleCheck {
    /// `None` for an extractor that is known to keep the rule.
    pub(crate) fn new(extractor: &dyn PrefixExtractor) -> Option<Self> {
        (!is_built_in(extractor)).then(Self::default)
    }

    pub(crate) fn passes(extractor: &dyn PrefixExtractor, keys: [&[u8]; 2]) -> bool {
        Self::new(extractor).is_none_or(|mut check| {
            keys.into_iter().all(|key| check.first_breach(extractor, key).is_none())
        })
    }

    pub(crate) fn add(&mut self, extractor: &dyn PrefixExtractor, key: &[u8]) {
        if !self.is_broken
            && let Some(start) = self.first_breach(extractor, key)
        {
            self.is_broken = true;
            tracing::warn!(
                extractor = extractor.name(),
                start_bytes = start.len(),
                "the prefix extractor breaks its rule: a key and a start of it have different \
                 prefixes. Scans will not use this table's filter"
            );
        }
    }

    pub(crate) fn holds(&self) -> bool {
        !self.is_broken
    }

    /// The shortest start of `key` for which a scan would ask for the wrong prefix.
    fn first_breach<'k>(
        &mut self,
        extractor: &dyn PrefixExtractor,
        key: &'k [u8],
    ) -> Option<&'k [u8]> {
        let own = prefix_to_probe(extractor, key).map(<[u8]>::len);
        let key = &key[..key.len().min(MAX_SCAN_PREFIX_BYTES)];
        // The starts that the previous key shares have passed for a prefix of this length.
        let is_like_previous = self.previous_prefix.replace(own) == Some(own);
        let first = if is_like_previous { common_prefix_len(&self.previous, key) + 1 } else { 0 };
        key.clone_into(&mut self.previous);
        (first..=key.len()).map(|len| &key[..len]).find(|start| {
            prefix_to_probe(extractor, start)
                .is_some_and(|asked| Some(asked.len()) != own && is_final(extractor, start, asked))
        })
    }
}
