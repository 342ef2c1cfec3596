//! A sorted run: tables whose key ranges do not overlap.

use std::ops::Range;
use std::sync::Arc;

use super::live_table::LiveTable;
use crate::key::{KeyRange, SortedKeys};

pub(crate) struct Run {
    pub(crate) level: usize,
    /// In key order, and never empty.
    pub(crate) tables: Vec<Arc<LiveTable>>,
    /// Each table's smallest key, then its largest.
    fences: SortedKeys,
}

impl Run {
    pub(crate) fn new(level: usize, mut tables: Vec<Arc<LiveTable>>) -> Arc<Self> {
        tables.sort_by(|a, b| a.smallest().cmp(b.smallest()));
        let fences: Vec<_> =
            tables.iter().flat_map(|table| [table.smallest(), table.largest()]).collect();
        let fences = SortedKeys::new(&fences);
        Arc::new(Self { level, tables, fences })
    }

    pub(crate) fn is_disjoint(&self) -> bool {
        self.tables.windows(2).all(|pair| pair[0].largest() < pair[1].smallest())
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

    pub(crate) fn entries(&self) -> u64 {
        self.tables.iter().map(|table| table.properties().entries).sum()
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
