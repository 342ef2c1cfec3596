//! Turns the versions of a key into its value. Gets, scans, compactions and salvage all ask here,
//! so a new kind of entry has one place to go.

use crate::entry::{Kind, Sequence, Trailer};
use crate::range_delete::RangeDeletes;
use crate::versions::super_version::SuperVersion;

/// What one version of a key means to a reader who has met no newer one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// It was written after the reader's moment. An older version decides.
    TooNew,
    /// It is the key's value.
    Live,
    Tombstone,
    RangeDeleted,
}

/// What one memtable or table says of a key.
pub(super) enum Resolution<V> {
    Found(V),
    Deleted,
    /// An older memtable or table decides.
    NotHere,
}

impl<V> Resolution<V> {
    /// The key's value or its absence, unless something older decides.
    #[inline]
    pub(super) fn settled(self) -> Option<Option<V>> {
        match self {
            Self::Found(value) => Some(Some(value)),
            Self::Deleted => Some(None),
            Self::NotHere => None,
        }
    }
}

/// The range deletions that a reader must honour.
pub(crate) trait Deletions {
    /// Whether a reader at `read_at` sees the entry that wrote `key` at `written_at` as deleted.
    fn hide(&self, key: &[u8], written_at: Sequence, read_at: Sequence) -> bool;
}

/// A reader at one sequence number.
#[derive(Clone, Copy)]
pub(crate) struct Resolver<D> {
    deletions: D,
    read_at: Sequence,
}

impl<D: Deletions> Resolver<D> {
    #[inline]
    pub(crate) fn new(deletions: D, read_at: Sequence) -> Self {
        Self { deletions, read_at }
    }

    #[inline]
    pub(crate) fn judge(&self, key: &[u8], trailer: Trailer) -> Verdict {
        if trailer.sequence() > self.read_at {
            return Verdict::TooNew;
        }
        if self.deletions.hide(key, trailer.sequence(), self.read_at) {
            return Verdict::RangeDeleted;
        }
        match trailer.kind() {
            Kind::Put => Verdict::Live,
            Kind::Delete => Verdict::Tombstone,
        }
    }

    #[inline]
    pub(super) fn resolve<V>(
        &self,
        key: &[u8],
        trailer: Trailer,
        value: impl FnOnce() -> V,
    ) -> Resolution<V> {
        match self.judge(key, trailer) {
            Verdict::Live => Resolution::Found(value()),
            Verdict::Tombstone | Verdict::RangeDeleted => Resolution::Deleted,
            Verdict::TooNew => Resolution::NotHere,
        }
    }
}

impl Deletions for &RangeDeletes {
    #[inline]
    fn hide(&self, key: &[u8], written_at: Sequence, read_at: Sequence) -> bool {
        self.hides(key, written_at, read_at)
    }
}

impl Deletions for &SuperVersion {
    #[inline]
    fn hide(&self, key: &[u8], written_at: Sequence, read_at: Sequence) -> bool {
        let mut recent = self.memtables().filter_map(|memtable| memtable.range_deletes());
        self.tables.version.range_deletes.hides(key, written_at, read_at)
            || recent.any(|deletes| deletes.hides(key, written_at, read_at))
    }
}
