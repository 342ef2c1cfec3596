//! The public table reader.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use fusekv_filter::{Filter, HashedKey, ScanAnswer, ScanFilter, ScanRange};

use super::caches::TableCaches;
use super::cursor::{ScanContext, TableCursor};
use super::file::{CacheUse, Table};
use super::filter_block::{FilterScope, FilterState, may_contain, read_filter};
use super::lookup::{LastBlock, Lookup};
use super::options::TableOptions;
use super::properties::TableProperties;
use super::scan_filters::read_scan_filter;
use crate::bounds::KeyBounds;
use crate::clock::NEVER;
use crate::counters::LevelCounters;
use crate::entry::{Kind, Sequence};
use crate::error::{Error, Result};
use crate::prefix::{PrefixExtractor, prefix_of_range, prefix_to_probe};
use crate::stamp::Stamp;

/// Reads one table, whether a store or a [`TableWriter`](super::TableWriter) made it.
pub struct TableReader {
    table: Arc<Table>,
    filter: Option<Box<dyn Filter>>,
    filter_state: FilterState,
    scan_filters: Vec<ScanFilter>,
    scope: FilterScope,
    extractor: Option<Arc<dyn PrefixExtractor>>,
    options: TableOptions,
}

impl TableReader {
    /// Opens the table and loads its filters. A filter that cannot be used is no error: see
    /// [`filter_state`](Self::filter_state).
    pub fn open(path: impl AsRef<Path>, options: &TableOptions) -> Result<Self> {
        let table = Table::open(&TableCaches::standalone(options.fs.clone()), path.as_ref(), 0)?;
        let properties = &table.properties;
        let (filter, filter_state) =
            match properties.filter_policy.as_deref().map(|name| options.policy_named(name)) {
                None => (None, FilterState::before_loading(properties)),
                Some(None) => (None, FilterState::UnknownPolicy),
                Some(Some(policy)) => match read_filter(&table, &*policy) {
                    Ok(filter) => (Some(filter), FilterState::Loaded),
                    Err(error @ Error::Io { .. }) => return Err(error),
                    Err(error) => (None, FilterState::after(&error)),
                },
            };
        let extractor =
            properties.prefix_extractor.as_deref().and_then(|name| options.extractor_named(name));
        let scope = FilterScope::new(properties, extractor.as_deref());
        let mut scan_filters = Vec::new();
        for stored in &properties.scan_filters {
            match read_scan_filter(&table, stored) {
                Ok(filter) => scan_filters.push(filter),
                Err(error @ Error::Io { .. }) => return Err(error),
                Err(error) => tracing::warn!(%error, "cannot use a scan filter"),
            }
        }
        let (table, options) = (Arc::new(table), options.clone());
        Ok(Self { table, filter, filter_state, scan_filters, scope, extractor, options })
    }

    /// What the table says about itself.
    pub fn properties(&self) -> &TableProperties {
        &self.table.properties
    }

    /// Whether the filter is in use, and if not, why.
    pub fn filter_state(&self) -> FilterState {
        self.filter_state
    }

    /// The filter, if it is in use.
    pub fn filter(&self) -> Option<&dyn Filter> {
        self.filter.as_deref()
    }

    /// Asks the key range and the filter, with no I/O. `false` means that the key is absent.
    pub fn may_contain(&self, key: impl AsRef<[u8]>) -> bool {
        let (key, properties) = (key.as_ref(), self.properties());
        if properties.entries == 0
            || *key < properties.smallest_key
            || *key > properties.largest_key
        {
            return false;
        }
        let probed = match &self.extractor {
            _ if self.scope.whole_keys => Some(key),
            Some(extractor) if self.scope.prefixes => prefix_to_probe(&**extractor, key),
            _ => None,
        };
        self.filter()
            .zip(probed)
            .is_none_or(|(filter, key)| may_contain(filter, HashedKey::new(key)))
    }

    /// Asks the key range and the filters, with no I/O. `false` means that the table has no entry
    /// in `range`, not even a tombstone.
    pub fn may_contain_range(&self, range: impl KeyBounds) -> bool {
        let (lower, upper) = range.key_bounds();
        self.may_overlap(&ScanRange::new(lower, upper))
    }

    /// As [`may_contain_range`](Self::may_contain_range), for the keys that start with `prefix`.
    pub fn may_contain_prefix(&self, prefix: impl AsRef<[u8]>) -> bool {
        self.may_overlap(&ScanRange::prefix(prefix.as_ref()))
    }

    fn may_overlap(&self, range: &ScanRange<'_>) -> bool {
        let properties = self.properties();
        let extractor = self.extractor.as_deref().filter(|_| self.scope.scans);
        let prefix = extractor.and_then(|extractor| prefix_of_range(extractor, range));
        properties.entries > 0
            && range.overlaps(&properties.smallest_key, &properties.largest_key)
            && self
                .filter()
                .zip(prefix)
                .is_none_or(|(it, key)| may_contain(it, HashedKey::new(key)))
            && self.scan_filters.iter().all(|filter| filter.ask(range) != ScanAnswer::Empty)
    }

    /// The scan filters that are in use: those of [`TableProperties::scan_filters`] that are intact.
    pub fn scan_filters(&self) -> &[ScanFilter] {
        &self.scan_filters
    }

    /// The newest value of `key`, or `None` if it is absent or deleted. Asks the filter first.
    ///
    /// A table alone has no clock and no operator: an expired value is still given, and a merge
    /// operand is an error.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        let key = key.as_ref();
        if !self.may_contain(key) {
            return Ok(None);
        }
        let (counters, last) = (&LevelCounters::default(), &mut LastBlock::default());
        let found = self.table.lookup(key, Sequence::MAX, CacheUse::Bypass, counters, last)?;
        let Lookup::Entry(trailer, stored) = found else { return Ok(None) };
        match TableEntry::new(Bytes::new(), trailer.kind(), stored) {
            TableEntry { is_operand: false, value, .. } => Ok(value),
            _ => {
                Err(Error::Unsupported("only its store can read a key that was merged".to_owned()))
            }
        }
    }

    /// Every entry in order. A store's table may hold several versions of a key, newest first.
    pub fn iter(&self) -> TableIter {
        let cursor = TableCursor::new(self.table.clone(), ScanContext::UNCOUNTED);
        TableIter { cursor: Some(cursor), is_started: false }
    }

    /// Checks every byte of the file, the order of its keys, and that each passes the filter.
    pub fn verify(&self) -> Result<()> {
        let name = self.properties().filter_policy.as_deref();
        let policy = name.and_then(|name| self.options.policy_named(name));
        self.table.verify(policy.as_deref(), self.extractor.as_deref())
    }
}

impl fmt::Debug for TableReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableReader").field("path", &self.table.path).finish_non_exhaustive()
    }
}

/// One entry of a table.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableEntry {
    /// The key.
    pub key: Bytes,
    /// The value, or `None` for a tombstone.
    pub value: Option<Bytes>,
    /// Whether the value is a merge operand.
    pub is_operand: bool,
    /// When the value expires, if it does.
    pub expires_at: Option<SystemTime>,
}

impl TableEntry {
    fn new(key: Bytes, kind: Kind, stored: Bytes) -> Self {
        let (stamp, value) = Stamp::split(kind, &stored);
        let expires_at =
            (stamp.expires_at != NEVER).then(|| Duration::from_millis(stamp.expires_at));
        Self {
            key,
            value: (kind != Kind::Delete).then(|| stored.slice_ref(value)),
            is_operand: kind == Kind::Operand,
            expires_at: expires_at.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since)),
        }
    }
}

/// The entries of a table. It ends after its first error.
pub struct TableIter {
    cursor: Option<TableCursor>,
    is_started: bool,
}

impl Iterator for TableIter {
    type Item = Result<TableEntry>;

    fn next(&mut self) -> Option<Self::Item> {
        let cursor = self.cursor.as_mut()?;
        let moved = if self.is_started { cursor.advance() } else { cursor.seek(&[]) };
        self.is_started = true;
        if !matches!(moved, Ok(true)) {
            self.cursor = None;
            return moved.err().map(Err);
        }
        let key = Bytes::copy_from_slice(cursor.key());
        Some(Ok(TableEntry::new(key, cursor.trailer().kind(), cursor.value_bytes())))
    }
}

impl fmt::Debug for TableIter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableIter").finish_non_exhaustive()
    }
}
