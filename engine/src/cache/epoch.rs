//! Orders the fills of a keyspace's cached entries against the changes to its tables.
//!
//! The race: a get reads v1 from a table; v2 is flushed and finds nothing to replace; the get then
//! caches v1. So each set of tables has an epoch, and an update starts the next one before it looks
//! at any entry. A fill asks, under the lock of its key, whether its epoch is still the latest. If
//! it is, the update takes that lock later and finds the entry.

use super::atomic::{AtomicU64, Ordering::Relaxed};

/// Set in `Epochs` by the first fill. No epoch has this bit.
const WAS_FILLED: u64 = 1 << 63;

/// When an entry was cached. Sets of tables have the even numbers, and updates the odd ones between.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Epoch(pub(super) u64);

impl Epoch {
    /// What the update of these tables stamps on its entries, which their readers must not see.
    pub(super) fn during_update(self) -> Self {
        Self(self.0 + 1)
    }

    pub(super) fn after_update(self) -> Self {
        Self(self.0 + 2)
    }

    /// Every update up to this epoch has seen an earlier entry, and has left it only if it is right.
    #[inline]
    pub(super) fn can_use(self, cached_in: Self) -> bool {
        cached_in <= self
    }
}

/// A keyspace's latest epoch. It is one word, so the locks of the keys give all the order needed.
#[derive(Default)]
pub(super) struct Epochs(AtomicU64);

impl Epochs {
    /// The caller holds the lock of the key from before this call until its entry is in.
    #[inline]
    pub(super) fn allows_fill(&self, epoch: Epoch) -> bool {
        let mut latest = self.0.load(Relaxed);
        if latest & WAS_FILLED == 0 {
            latest = self.0.fetch_or(WAS_FILLED, Relaxed);
        }
        latest & !WAS_FILLED == epoch.0
    }

    /// Ends the fills of the latest epoch. Returns whether the keyspace may have cached entries.
    pub(super) fn begin_update(&self) -> bool {
        self.0.fetch_add(Epoch(0).after_update().0, Relaxed) & WAS_FILLED != 0
    }
}
