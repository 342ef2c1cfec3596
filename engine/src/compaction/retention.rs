//! Which entries a flush or a compaction must keep.

use std::sync::Arc;

use crate::entry::{Sequence, Trailer};
use crate::range_delete::RangeDeletes;
use crate::read::resolve::{Resolver, Verdict};
use crate::snapshots::Snapshots;
use crate::versions::run::Run;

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
    pub(crate) fn purged(&self) -> Sequence {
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
        if shadowed_for.replace(reader) == Some(reader) {
            return None;
        }
        let resolver = Resolver::new(&self.range_deletes, reader.min(self.horizon));
        let is_tombstone = match resolver.judge(key, trailer) {
            Verdict::TooNew | Verdict::RangeDeleted => return None,
            Verdict::Live => false,
            Verdict::Tombstone => true,
        };
        let Some(older) = self.older_runs.as_ref().filter(|_| reader == self.snapshots.oldest())
        else {
            return Some(trailer);
        };
        // Every reader sees this entry or a newer one.
        if is_tombstone {
            older.iter().any(|run| run.table_for(key).is_some()).then_some(trailer)
        } else if older.is_empty() && !self.range_deletes.hides(key, 0, Sequence::MAX) {
            // Nothing is older, so the shortest sequence number will do.
            Some(trailer.with_sequence(0))
        } else {
            Some(trailer)
        }
    }
}
