//! What one read sees.

use std::sync::Arc;

use fusekv_filter::HashedKey;

use super::resolve::Resolver;
use crate::clock::Millis;
use crate::counters::Counters;
use crate::entry::{Kind, Sequence};
use crate::memtable::Memtable;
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
}

/// Writes that are not committed, which a reader sees on top of the store.
#[derive(Clone)]
pub(crate) struct OwnWrites {
    /// Numbered from [`FIRST_OWN_SEQUENCE`](crate::entry::FIRST_OWN_SEQUENCE).
    pub(crate) memtable: Arc<Memtable>,
    /// The last that the reader sees.
    pub(crate) last: Sequence,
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
        self.memtable.range_deletes().is_some_and(|deletes| deletes.hides(key, 0, 0))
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
        }
    }

    #[inline]
    pub(super) fn resolver(&self) -> Resolver<&'a SuperVersion> {
        Resolver::new(self.current, self.read_at, self.now)
    }
}
