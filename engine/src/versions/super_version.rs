//! Everything that a read of one keyspace needs, as of one moment. It never changes.

use std::collections::HashMap;
use std::iter;
use std::sync::Arc;

use fusekv_filter::{Filter, HashedKey};

use super::live_table::LiveTable;
use super::run::Run;
use super::scan_filter::TableScanFilter;
use super::version::Version;
use crate::cache::CacheView;
use crate::clock::{Millis, NEVER};
use crate::counters::RATE_UNIT;
use crate::dead_keys::DeadKeys;
use crate::entry::Sequence;
use crate::error::{Error, Result, catch_panic};
use crate::key::successor;
use crate::memtable::{Memtable, MemtableCursor};
use crate::prefix::PrefixExtractor;
use crate::range_delete::RangeDeletes;
use crate::table::filter_block::FilterScope;

#[derive(Clone)]
pub(crate) struct SuperVersion {
    /// Takes the writes. It has no room until the first, so that an idle keyspace costs nothing.
    pub(crate) active: Arc<Memtable>,
    /// The memtables that wait for a flush, newest first.
    pub(crate) sealed: Vec<Arc<Memtable>>,
    pub(crate) tables: Arc<FilteredVersion>,
    /// What is cached of the entries of `tables`. `None` if the store caches no entries.
    pub(crate) cached: Option<CacheView>,
    pub(crate) dead_keys: Arc<DeadKeys>,
    /// Why nothing can be read: the keyspace was dropped, or the store closed.
    pub(crate) ended: Option<Error>,
}

impl SuperVersion {
    pub(crate) fn empty() -> Self {
        Self {
            active: Memtable::none(),
            sealed: Vec::new(),
            tables: Arc::default(),
            cached: None,
            dead_keys: Arc::default(),
            ended: None,
        }
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        self.ended.as_ref().map_or(Ok(()), |error| Err(error.clone()))
    }

    /// Newest first.
    #[inline]
    pub(crate) fn memtables(&self) -> impl Iterator<Item = &Arc<Memtable>> + Clone {
        iter::once(&self.active).chain(&self.sealed)
    }

    /// It holds every write to its keyspace up to this one, and no later one.
    #[inline]
    pub(crate) fn last_sequence(&self) -> Sequence {
        let recent = self.memtables().map(|memtable| memtable.last_sequence());
        recent.fold(self.tables.version.flushed, Sequence::max)
    }

    /// Those of the memtables and of the tables.
    pub(crate) fn range_deletes(&self) -> RangeDeletes {
        let mut all = self.tables.version.range_deletes.clone();
        let memtables = self.sealed.iter().rev().chain([&self.active]);
        memtables.filter_map(|memtable| memtable.range_deletes()).for_each(|it| all.absorb(&it));
        all
    }

    /// A key after all that it holds.
    pub(crate) fn end_of_keys(&self) -> Vec<u8> {
        let recent = self.memtables().filter_map(|memtable| {
            let mut cursor = MemtableCursor::new(memtable.clone(), Sequence::MAX);
            cursor.seek_before(None).then(|| successor(cursor.key()))
        });
        let stored = self.tables.version.runs.iter().filter_map(|run| run.range().end);
        recent.chain(stored).max().unwrap_or_default()
    }

    pub(crate) fn has_expiring(&self) -> bool {
        self.memtables().any(|it| it.has_expiring()) || self.tables.version.has_expiring()
    }

    /// When the oldest merge operand in a memtable was written.
    pub(crate) fn oldest_recent_operand(&self) -> Millis {
        self.memtables().map(|memtable| memtable.oldest_operand()).min().unwrap_or(NEVER)
    }
}

/// A version with the filters that its tables held when it was made.
#[derive(Default)]
pub(crate) struct FilteredVersion {
    pub(crate) version: Arc<Version>,
    /// For each run of the version, a filter for each table.
    pub(crate) filters: Vec<Arc<[TableFilter]>>,
    pub(crate) extractor: Option<Arc<dyn PrefixExtractor>>,
}

pub(crate) struct TableFilter {
    pub(crate) filter: Option<Arc<dyn Filter>>,
    pub(crate) scope: FilterScope,
    /// The expected share of false positives, in units of [`RATE_UNIT`].
    pub(crate) rate: u64,
    /// `None` if the keyspace has no shapes.
    pub(crate) scans: Option<Box<ScanFilters>>,
    /// The memory of all these filters.
    bytes: usize,
}

pub(crate) struct ScanFilters {
    pub(crate) shapes: Arc<[Arc<TableScanFilter>]>,
    /// What each of them has in memory.
    pub(crate) filters: Vec<Option<Arc<dyn Filter>>>,
}

impl FilteredVersion {
    pub(super) fn new(
        version: Arc<Version>,
        extractor: Option<Arc<dyn PrefixExtractor>>,
    ) -> Arc<Self> {
        Self { extractor, ..Self::default() }.followed_by(version)
    }

    pub(crate) fn filter_bytes(&self) -> usize {
        self.filters.iter().flat_map(|filters| filters.iter()).map(|filter| filter.bytes).sum()
    }

    /// Keeps the filters of the runs that `version` shares with this one.
    pub(super) fn followed_by(&self, version: Arc<Version>) -> Arc<Self> {
        let known: HashMap<_, _> =
            self.version.runs.iter().map(Arc::as_ptr).zip(&self.filters).collect();
        let filters_of = |run: &Arc<Run>| match known.get(&Arc::as_ptr(run)) {
            Some(&filters) => filters.clone(),
            None => {
                let filter_of = |table| TableFilter::new(table, self.extractor.as_deref());
                run.tables.iter().map(|table| filter_of(table)).collect()
            }
        };
        let filters = version.runs.iter().map(filters_of).collect();
        Arc::new(Self { version, filters, extractor: self.extractor.clone() })
    }
}

impl TableFilter {
    fn new(table: &LiveTable, extractor: Option<&dyn PrefixExtractor>) -> Self {
        let (held, shapes) = (table.filter(), table.scan_filters());
        let held_for_scans = shapes.iter().map(|shape| shape.held().lock().clone());
        let (filters, scan_bytes): (Vec<_>, Vec<_>) =
            held_for_scans.map(|it| (it.filter, it.bytes)).unzip();
        Self {
            scans: (!shapes.is_empty()).then(|| Box::new(ScanFilters { shapes, filters })),
            filter: held.filter,
            scope: FilterScope::new(table.properties(), extractor),
            rate: (held.false_positive_rate.unwrap_or(0.0) / RATE_UNIT) as u64,
            bytes: held.bytes + scan_bytes.iter().sum::<usize>(),
        }
    }

    /// Only a hint, so a panic in a user's filter changes nothing.
    #[inline]
    pub(crate) fn prefetch(&self, keys: &[HashedKey<'_>]) {
        if let Some(filter) = self.filter.as_deref().filter(|_| self.scope.whole_keys) {
            let _ = catch_panic(|| keys.iter().for_each(|&key| filter.prefetch(key)));
        }
    }
}
