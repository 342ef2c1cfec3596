//! One keyspace's memtables and tables, published so that readers take no lock.

use std::iter;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arc_swap::ArcSwap;
use fusekv_filter::{Filter, FilterPolicy, HashedKey};
use parking_lot::Mutex;

use super::Store;
use crate::counters::{Counters, RATE_UNIT};
use crate::entry::KeyspaceId;
use crate::error::{Error, Result, catch_panic};
use crate::memtable::Memtable;
use crate::prefix::PrefixExtractor;
use crate::table::filter_block::FilterScope;
use crate::version::Version;
use crate::version::live_table::LiveTable;
use crate::version::settings::Settings;

pub(crate) struct Tree {
    pub(crate) id: KeyspaceId,
    pub(crate) name: String,
    pub(crate) view: ArcSwap<View>,
    pub(crate) counters: Arc<Counters>,
    pub(super) settings: Mutex<Settings>,
    /// From the keyspace's options, since the store was opened.
    pub(super) given_policy: Mutex<Option<Arc<dyn FilterPolicy>>>,
    /// How far a log has said that its tables go.
    pub(super) witnessed: AtomicU64,
    publishing: Mutex<()>,
}

/// Everything that a read needs, as of one moment.
#[derive(Clone)]
pub(crate) struct View {
    /// Takes the writes. It has no room until the first, so that an idle keyspace costs nothing.
    pub(super) active: Arc<Memtable>,
    /// Newest first.
    pub(super) sealed: Vec<Arc<Memtable>>,
    pub(super) tables: Arc<FilteredTables>,
    /// Why nothing can be read: the keyspace was dropped, or the store closed.
    pub(super) ended: Option<Error>,
}

#[derive(Default)]
pub(super) struct FilteredTables {
    pub(super) version: Arc<Version>,
    /// For each run of the version, a filter for each table.
    pub(super) filters: Vec<Vec<TableFilter>>,
    pub(super) filter_bytes: usize,
    pub(super) extractor: Option<Arc<dyn PrefixExtractor>>,
}

pub(super) struct TableFilter {
    pub(super) filter: Option<Arc<dyn Filter>>,
    pub(super) scope: FilterScope,
    /// The expected share of false positives, in units of [`RATE_UNIT`].
    pub(super) rate: u64,
}

impl TableFilter {
    /// Only a hint, so a panic in a user's filter changes nothing.
    #[inline]
    pub(super) fn prefetch(&self, keys: &[HashedKey<'_>]) {
        if let Some(filter) = self.filter.as_deref().filter(|_| self.scope.whole_keys) {
            let _ = catch_panic(|| keys.iter().for_each(|&key| filter.prefetch(key)));
        }
    }
}

impl Tree {
    pub(super) fn new(id: KeyspaceId, name: String, settings: Settings, view: View) -> Arc<Self> {
        let (view, settings) = (ArcSwap::from_pointee(view), Mutex::new(settings));
        Arc::new(Self {
            id,
            name,
            view,
            counters: Arc::default(),
            settings,
            given_policy: Mutex::default(),
            witnessed: 0.into(),
            publishing: Mutex::new(()),
        })
    }

    pub(crate) fn version(&self) -> Arc<Version> {
        self.view.load().tables.version.clone()
    }

    pub(crate) fn is_dropped(&self) -> bool {
        matches!(self.view.load().ended, Some(Error::UnknownKeyspace(_)))
    }
}

impl View {
    pub(super) fn empty(ended: Option<Error>) -> Self {
        Self { active: Memtable::new(0), sealed: Vec::new(), tables: Arc::default(), ended }
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        self.ended.as_ref().map_or(Ok(()), |error| Err(error.clone()))
    }

    /// Newest first.
    #[inline]
    pub(super) fn memtables(&self) -> impl Iterator<Item = &Arc<Memtable>> {
        iter::once(&self.active).chain(&self.sealed)
    }

    pub(super) fn seal(&mut self) {
        self.sealed.insert(0, std::mem::replace(&mut self.active, Memtable::new(0)));
    }
}

impl FilteredTables {
    pub(super) fn new(
        version: Arc<Version>,
        extractor: Option<Arc<dyn PrefixExtractor>>,
    ) -> Arc<Self> {
        let filter_of = |table: &Arc<LiveTable>| {
            let held = table.held.lock().clone();
            let rate = (held.false_positive_rate.unwrap_or(0.0) / RATE_UNIT) as u64;
            TableFilter {
                filter: held.filter,
                scope: FilterScope::new(table.properties(), extractor.as_deref()),
                rate,
            }
        };
        let filters =
            version.runs.iter().map(|run| run.tables.iter().map(filter_of).collect()).collect();
        let filter_bytes = version.tables().map(|(_, table)| table.held.lock().bytes).sum();
        Arc::new(Self { version, filters, filter_bytes, extractor })
    }
}

impl Store {
    /// Gives readers a changed view of `tree`.
    pub(super) fn publish(&self, tree: &Tree, change: impl FnOnce(&mut View)) {
        let _publishing = tree.publishing.lock();
        let mut view = View::clone(&tree.view.load());
        change(&mut view);
        self.retired.add_view(tree.view.swap(Arc::new(view)));
    }
}
