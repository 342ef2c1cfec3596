//! Turns the versions of a key into its value. Gets, scans, compactions and salvage all ask here,
//! so a new kind of entry has one place to go.

use bytes::Bytes;

use crate::clock::Millis;
use crate::entry::{FIRST_OWN_SEQUENCE, Kind, Sequence, Trailer};
use crate::error::Result;
use crate::range_delete::RangeDeletes;
use crate::stamp::Stamp;
use crate::versions::super_version::SuperVersion;

/// What one version of a key means to a reader who has met no newer one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// It was written after the reader's moment. An older version decides.
    TooNew,
    /// It is the key's value.
    Live,
    /// It is the key's value until the time in its stamp.
    Expiring,
    /// It must be [folded](super::fold) with the older versions.
    Operand,
    Tombstone,
    RangeDeleted,
}

impl Verdict {
    #[inline]
    pub(crate) fn is_deleted(self) -> bool {
        matches!(self, Self::Tombstone | Self::RangeDeleted)
    }
}

/// What one memtable or table says of a key.
pub(super) enum Resolution {
    Found(Bytes),
    Deleted,
    /// The newest version is a merge operand.
    Merged,
    /// An older memtable or table decides.
    NotHere,
}

/// A key's value or its absence, or `None` if something older decides.
pub(super) type Settled = Option<Option<Bytes>>;

impl Resolution {
    #[inline]
    pub(super) fn settle(self, fold: impl FnOnce() -> Result<Option<Bytes>>) -> Result<Settled> {
        match self {
            Self::Found(value) => Ok(Some(Some(value))),
            Self::Deleted => Ok(Some(None)),
            Self::Merged => fold().map(Some),
            Self::NotHere => Ok(None),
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
    now: Millis,
}

impl<D: Deletions> Resolver<D> {
    #[inline]
    pub(crate) fn new(deletions: D, read_at: Sequence, now: Millis) -> Self {
        Self { deletions, read_at, now }
    }

    #[inline]
    pub(crate) fn judge(&self, key: &[u8], trailer: Trailer) -> Verdict {
        if trailer.sequence() > self.read_at && trailer.sequence() < FIRST_OWN_SEQUENCE {
            return Verdict::TooNew;
        }
        if self.deletions.hide(key, trailer.sequence(), self.read_at) {
            return Verdict::RangeDeleted;
        }
        match trailer.kind() {
            Kind::Put => Verdict::Live,
            Kind::Delete => Verdict::Tombstone,
            Kind::ExpiringPut => Verdict::Expiring,
            Kind::Operand => Verdict::Operand,
        }
    }

    /// Where the value of an expiring entry starts, unless it has expired.
    pub(super) fn unexpired(&self, stored: &[u8]) -> Option<usize> {
        let (stamp, value) = Stamp::split(Kind::ExpiringPut, stored);
        (stamp.expires_at > self.now).then_some(stored.len() - value.len())
    }

    #[inline]
    pub(super) fn resolve(
        &self,
        key: &[u8],
        trailer: Trailer,
        value: impl FnOnce() -> Bytes,
    ) -> Resolution {
        match self.judge(key, trailer) {
            Verdict::Live => Resolution::Found(value()),
            Verdict::Tombstone | Verdict::RangeDeleted => Resolution::Deleted,
            Verdict::Expiring => {
                let stored = value();
                let start = self.unexpired(&stored);
                start.map_or(Resolution::Deleted, |start| Resolution::Found(stored.slice(start..)))
            }
            Verdict::Operand => Resolution::Merged,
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
