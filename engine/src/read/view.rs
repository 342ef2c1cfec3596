//! What one read sees.

use std::sync::{Arc, Weak};

use arc_swap::Guard;
use fusekv_filter::HashedKey;
use parking_lot::Mutex;

use super::resolve::Resolver;
use crate::clock::Millis;
use crate::counters::Counters;
use crate::dead_keys::DeadKeys;
use crate::entry::{Kind, Sequence};
use crate::memtable::Memtable;
use crate::merge_operator::Merger;
use crate::range_delete::RangeDeletes;
use crate::table::file::CacheUse;
use crate::versions::scan_sampler::ScanSampler;
use crate::versions::super_version::SuperVersion;
use crate::versions::tree::Tree;

/// One keyspace at one moment.
#[derive(Clone, Copy)]
pub(crate) struct ReadView<'a> {
    pub(crate) tree: &'a Tree,
    pub(crate) current: &'a SuperVersion,
    pub(crate) read_at: Sequence,
    /// Entries that expire by this time are gone.
    pub(crate) now: Millis,
    pub(crate) cache_use: CacheUse,
    pub(crate) counters: &'a Arc<Counters>,
    pub(crate) sampler: &'a Arc<ScanSampler>,
    pub(crate) own: Option<&'a OwnWrites>,
    /// What a secondary's keyspace had at that moment. The writer may have changed it since.
    pub(crate) earlier_merger: Option<&'a Arc<Merger>>,
}

/// Writes that are not committed, which a reader sees on top of the store.
#[derive(Clone)]
pub(crate) struct OwnWrites {
    /// Numbered from [`FIRST_OWN_SEQUENCE`](crate::entry::FIRST_OWN_SEQUENCE).
    pub(crate) memtable: Arc<Memtable>,
    /// The last that the reader sees.
    pub(crate) last: Sequence,
    /// Those up to `last`.
    pub(crate) range_deletes: Option<Arc<RangeDeletes>>,
    pub(crate) gaps: Arc<OwnGaps>,
}

/// What scans through a batch have learned of its dead keys. That holds on one state of the store.
#[derive(Default)]
pub(crate) struct OwnGaps(Mutex<(Sequence, Weak<DeadKeys>, Arc<DeadKeys>)>);

impl OwnGaps {
    /// For a scan that sees the store up to `sequence`, where `shared` gaps are known.
    pub(super) fn over(&self, sequence: Sequence, shared: &Arc<DeadKeys>) -> Arc<DeadKeys> {
        let mut state = self.0.lock();
        if state.0 != sequence || state.1.as_ptr() != Arc::as_ptr(shared) {
            *state = (sequence, Arc::downgrade(shared), Arc::default());
        }
        state.2.clone()
    }
}

impl OwnWrites {
    pub(super) fn may_touch(&self, key: HashedKey<'_>) -> bool {
        self.memtable.find(key, self.last).is_some() || self.deletes(key.bytes())
    }

    /// Whether the key's value does not depend on the store.
    pub(crate) fn decide(&self, key: &[u8]) -> bool {
        let newest = self.memtable.find(HashedKey::new(key), self.last);
        newest.is_some_and(|entry| entry.trailer().kind() != Kind::Operand) || self.deletes(key)
    }

    fn deletes(&self, key: &[u8]) -> bool {
        self.range_deletes.as_ref().is_some_and(|deletes| deletes.hides(key, 0, 0))
    }
}

impl<'a> ReadView<'a> {
    /// For the store's own reads of `current`, which leave the caches as they are.
    pub(crate) fn internal(tree: &'a Tree, current: &'a SuperVersion, read_at: Sequence) -> Self {
        let (cache_use, counters) = (CacheUse::ReadOnly, tree.counters());
        Self {
            tree,
            current,
            read_at,
            now: 0,
            cache_use,
            counters,
            sampler: tree.sampler(),
            own: None,
            earlier_merger: None,
        }
    }

    #[inline]
    pub(crate) fn merger(&self) -> Guard<Arc<Merger>> {
        let present = self.tree.merger();
        match self.earlier_merger.filter(|earlier| earlier.name() != present.name()) {
            Some(earlier) => Guard::from_inner(earlier.clone()),
            None => present,
        }
    }

    #[inline]
    pub(super) fn resolver(&self) -> Resolver<&'a SuperVersion> {
        Resolver::new(self.current, self.read_at, self.now)
    }
}
