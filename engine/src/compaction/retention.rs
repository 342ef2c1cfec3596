//! Which entries a flush or a compaction must keep.

use std::sync::Arc;

use crate::entry::{Kind, Sequence, Trailer};
use crate::range_delete::RangeDeletes;
use crate::version::run::Run;

/// The sequence numbers of the live snapshots, ascending.
#[derive(Debug, Default)]
pub(crate) struct Snapshots(pub(crate) Vec<Sequence>);

impl Snapshots {
    pub(crate) fn oldest(&self) -> Sequence {
        self.first_to_see(0)
    }

    /// The oldest snapshot that sees a write at `sequence`, or the maximum for the present.
    #[inline]
    pub(crate) fn first_to_see(&self, sequence: Sequence) -> Sequence {
        let index = self.0.partition_point(|&snapshot| snapshot < sequence);
        self.0.get(index).copied().unwrap_or(Sequence::MAX)
    }
}

pub(crate) struct Retention {
    /// Taken after the inputs were chosen, so that any later snapshot sees all of them.
    pub(crate) snapshots: Snapshots,
    /// Every range deletion up to `horizon` that could hide one of the inputs.
    pub(crate) range_deletes: RangeDeletes,
    /// Later entries are left out.
    pub(crate) horizon: Sequence,
    /// The runs under the output that overlap it. `None` in a flush, where any run may be older.
    pub(crate) older_runs: Option<Vec<Arc<Run>>>,
}

impl Retention {
    /// No range deletion up to this sequence number hides an entry that was kept.
    pub(super) fn purged(&self) -> Sequence {
        self.horizon.min(self.snapshots.oldest())
    }

    /// The trailer to store for an entry, or `None` to drop it. Versions of a key come newest first,
    /// and `shadowed_for` carries from one to the next the first reader that saw the newer one.
    #[inline]
    pub(super) fn keep(
        &self,
        key: &[u8],
        trailer: Trailer,
        shadowed_for: &mut Option<Sequence>,
    ) -> Option<Trailer> {
        let sequence = trailer.sequence();
        if sequence > self.horizon {
            return None;
        }
        let reader = self.snapshots.first_to_see(sequence);
        if shadowed_for.replace(reader) == Some(reader)
            || self.range_deletes.hides(key, sequence, reader.min(self.horizon))
        {
            return None;
        }
        let Some(older) = self.older_runs.as_ref().filter(|_| reader == self.snapshots.oldest())
        else {
            return Some(trailer);
        };
        // Every reader sees this entry or a newer one.
        if trailer.kind() == Kind::Delete {
            older.iter().any(|run| run.table_for(key).is_some()).then_some(trailer)
        } else if older.is_empty() && !self.range_deletes.hides(key, 0, Sequence::MAX) {
            // Nothing is older, so the shortest sequence number will do.
            Some(trailer.with_sequence(0))
        } else {
            Some(trailer)
        }
    }
}
