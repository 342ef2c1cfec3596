//! The three traits between a table and its filter.

use std::fmt::{self, Debug};

use crate::{FilterError, HashedKey, ScanAnswer, ScanRange};

/// A kind of filter: it makes builders, and opens the bytes that they produced.
pub trait FilterPolicy: Debug + Send + Sync {
    /// The name that each table records. It must change whenever old bytes would be misread.
    fn name(&self) -> &str;

    /// Starts the filter of one table, or declines: the table then has none.
    fn builder(&self, context: &BuildContext) -> Option<Box<dyn FilterBuilder>>;

    /// Opens what a builder of this policy returned.
    ///
    /// # Errors
    /// Bytes that do not parse are an error, never a filter that answers "absent".
    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError>;

    /// Whether this policy's filters implement [`Filter::narrowed`]. A store asks such a policy
    /// for wide filters, and keeps in memory only the bits that its budget allows.
    fn can_narrow(&self) -> bool {
        false
    }
}

/// Collects the keys of one table.
pub trait FilterBuilder: Send {
    /// Adds a key. Keys may repeat, and come in any order.
    fn add(&mut self, key: HashedKey<'_>);

    /// Returns the bytes to store.
    ///
    /// # Errors
    /// On an error the table is written without a filter.
    fn finish(self: Box<Self>) -> Result<Vec<u8>, FilterError>;
}

/// Answers "absent" or "maybe". It never answers "absent" for a key that was added.
pub trait Filter: Send + Sync {
    /// Returns `false` only if `key` was not added.
    fn may_contain(&self, key: HashedKey<'_>) -> bool;

    /// Answers `keys[i]` in `answers[i]`, as far as the shorter slice reaches.
    fn may_contain_batch(&self, keys: &[HashedKey<'_>], answers: &mut [bool]) {
        for (key, answer) in keys.iter().zip(answers) {
            *answer = self.may_contain(*key);
        }
    }

    /// A hint that `key` is about to be asked for. A caller with one key for each of many filters
    /// gives all the hints first, so that the filters wait for memory together.
    fn prefetch(&self, key: HashedKey<'_>) {
        let _ = key;
    }

    /// The bytes that the filter holds in memory, headers included.
    fn memory_bytes(&self) -> usize;

    /// The share of absent keys that is expected to pass, if known.
    fn false_positive_rate(&self) -> Option<f64> {
        None
    }

    /// The best copy whose [`memory_bytes`](Self::memory_bytes) is at most `max_bytes`. It passes
    /// every key that was added. `None` if the filter cannot narrow, or not that far.
    fn narrowed(&self, max_bytes: usize) -> Option<Box<dyn Filter>> {
        let _ = max_bytes;
        None
    }

    /// [`ScanFilter::ask`](crate::ScanFilter::ask), for a store that budgets filters of all kinds.
    /// It is not part of the API.
    #[doc(hidden)]
    fn ask_range(&self, range: &ScanRange<'_>) -> ScanAnswer {
        let _ = range;
        ScanAnswer::Abstain
    }
}

impl Debug for dyn Filter + '_ {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Filter").field("memory_bytes", &self.memory_bytes()).finish_non_exhaustive()
    }
}

/// What a filter is about to be built for.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BuildContext {
    /// The size to aim for, headers included.
    pub bits_per_key: f64,
    /// The level that the table is bound for, if known. Level 0 holds the newest tables.
    pub level: Option<usize>,
    /// Why the table is written.
    pub reason: BuildReason,
    /// An estimate of the number of keys, if there is one.
    pub expected_keys: Option<usize>,
}

impl BuildContext {
    /// A context for a filter of `bits_per_key`, outside any store.
    pub fn new(bits_per_key: f64) -> Self {
        Self { bits_per_key, level: None, reason: BuildReason::Standalone, expected_keys: None }
    }
}

/// Why a table is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildReason {
    /// A memtable is flushed.
    Flush,
    /// Tables are merged.
    Compaction,
    /// A table or filter is made outside a store.
    Standalone,
}
