//! A sorted run: tables whose key ranges do not overlap.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::live_table::LiveTable;
use crate::clock::{Millis, NEVER};
use crate::entry::Sequence;
use crate::key::{KeyRange, SortedKeys};

pub(crate) struct Run {
    pub(crate) level: usize,
    /// In key order, and never empty.
    pub(crate) tables: Vec<Arc<LiveTable>>,
    /// Each table's smallest key, then its largest.
    fences: SortedKeys,
    /// The sums over the tables before each index, and over all.
    before: Vec<Totals>,
    min_sequence: Sequence,
    max_sequence: Sequence,
    newest_write: Sequence,
    first_expiry: Millis,
    is_disjoint: bool,
}

/// Sums over some tables.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) entries: u64,
    pub(crate) tombstones: u64,
    pub(crate) operands: u64,
    pub(crate) expiring: u64,
    pub(crate) bytes: u64,
}

impl Run {
    pub(crate) fn new(level: usize, mut tables: Vec<Arc<LiveTable>>) -> Arc<Self> {
        tables.sort_by(|a, b| a.smallest().cmp(b.smallest()));
        let fences: Vec<_> =
            tables.iter().flat_map(|table| [table.smallest(), table.largest()]).collect();
        let fences = SortedKeys::new(&fences);
        let (mut sum, mut before) = (Totals::default(), Vec::with_capacity(tables.len() + 1));
        for properties in tables.iter().map(|table| table.properties()) {
            before.push(sum);
            sum.entries = sum.entries.saturating_add(properties.entries);
            sum.tombstones = sum.tombstones.saturating_add(properties.tombstones);
            sum.operands = sum.operands.saturating_add(properties.stamps.operands);
            sum.expiring = sum.expiring.saturating_add(properties.stamps.expiring);
            sum.bytes += properties.file_bytes;
        }
        before.push(sum);
        let max_sequence = tables.iter().map(|table| table.file.max_sequence()).max().unwrap_or(0);
        let is_disjoint = tables.windows(2).all(|pair| pair[0].largest() < pair[1].smallest());
        let min_sequence = tables.iter().map(|table| table.file.min_sequence()).min().unwrap_or(0);
        let newest_write = tables.iter().map(|table| table.newest_write()).max().unwrap_or(0);
        let first_expiry = tables.iter().map(|table| table.expires_at()).min().unwrap_or(NEVER);
        Arc::new(Self {
            level,
            tables,
            fences,
            before,
            min_sequence,
            max_sequence,
            newest_write,
            first_expiry,
            is_disjoint,
        })
    }

    /// This run less the tables of these numbers, unless none is left.
    pub(super) fn without(self: &Arc<Self>, numbers: &BTreeSet<u64>) -> Option<Arc<Self>> {
        let stays = |table: &&Arc<LiveTable>| !numbers.contains(&table.number);
        if numbers.is_empty() || self.tables.iter().all(|table| stays(&table)) {
            return Some(self.clone());
        }
        let kept: Vec<_> = self.tables.iter().filter(stays).cloned().collect();
        (!kept.is_empty()).then(|| Self::new(self.level, kept))
    }

    pub(crate) fn is_disjoint(&self) -> bool {
        self.is_disjoint
    }

    #[inline]
    pub(crate) fn min_sequence(&self) -> Sequence {
        self.min_sequence
    }

    pub(crate) fn max_sequence(&self) -> Sequence {
        self.max_sequence
    }

    /// Whether every entry in the tables at these indexes was written by `sequence`.
    pub(crate) fn was_written_by(
        &self,
        span: impl FnOnce() -> Range<usize>,
        sequence: Sequence,
    ) -> bool {
        self.newest_write <= sequence
            || self.tables[span()].iter().all(|table| table.newest_write() <= sequence)
    }

    /// When the first of its tables will have expired as a whole.
    pub(crate) fn first_expiry(&self) -> Millis {
        self.first_expiry
    }

    /// The smallest range that holds all its keys.
    pub(crate) fn range(&self) -> KeyRange {
        range_of(self.tables.first().into_iter().chain(self.tables.last()))
    }

    /// The index of the table whose range holds `key`.
    #[inline]
    pub(crate) fn table_for(&self, key: &[u8]) -> Option<usize> {
        let (fence, is_exact) = self.fences.search(key);
        (is_exact || fence % 2 == 1).then_some(fence / 2)
    }

    /// The index of the first table that ends at or after `key`.
    #[inline]
    pub(crate) fn first_reaching(&self, key: &[u8]) -> usize {
        self.fences.search(key).0 / 2
    }

    /// How many tables start before `key`. `None` stands after every key.
    #[inline]
    pub(crate) fn starting_before(&self, key: Option<&[u8]>) -> usize {
        key.map_or(self.tables.len(), |key| self.fences.search(key).0.div_ceil(2))
    }

    /// The indexes of the tables that overlap `range`.
    pub(crate) fn span(&self, range: &KeyRange) -> Range<usize> {
        let first = self.first_reaching(&range.start);
        first..self.starting_before(range.end.as_deref()).max(first)
    }

    pub(crate) fn overlapping(&self, range: &KeyRange) -> &[Arc<LiveTable>] {
        &self.tables[self.span(range)]
    }

    /// The sums over the tables at these indexes.
    pub(crate) fn totals(&self, span: Range<usize>) -> Totals {
        let (start, end) = (self.before[span.start], self.before[span.end]);
        Totals {
            entries: end.entries - start.entries,
            tombstones: end.tombstones - start.tombstones,
            operands: end.operands - start.operands,
            expiring: end.expiring - start.expiring,
            bytes: end.bytes - start.bytes,
        }
    }

    pub(crate) fn total(&self) -> Totals {
        self.totals(0..self.tables.len())
    }

    pub(crate) fn entries(&self) -> u64 {
        self.total().entries
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.total().bytes
    }
}

/// The smallest range that holds all of `tables`.
pub(crate) fn range_of<'a>(
    tables: impl IntoIterator<Item = &'a Arc<LiveTable>> + Clone,
) -> KeyRange {
    let smallest = tables.clone().into_iter().map(|table| table.smallest()).min();
    let largest = tables.into_iter().map(|table| table.largest()).max();
    KeyRange::inclusive(smallest.unwrap_or_default(), largest.unwrap_or_default())
}

pub(crate) fn bytes_of(tables: &[Arc<LiveTable>]) -> u64 {
    tables.iter().map(|table| table.bytes()).sum()
}
