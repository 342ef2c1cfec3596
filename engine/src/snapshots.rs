//! The last sequence number that readers may see, and the earlier ones that snapshots hold.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::Mutex;

use crate::entry::Sequence;
use crate::error::{Error, Result};

#[derive(Debug, Default)]
pub(crate) struct SnapshotList {
    /// Whole batches are in memtables before it moves.
    last_sequence: AtomicU64,
    /// How many snapshots hold each sequence number.
    pinned: Mutex<BTreeMap<Sequence, usize>>,
}

/// One snapshot's place in the list, until it is dropped.
#[derive(Debug)]
pub(crate) struct SnapshotPin {
    list: Arc<SnapshotList>,
    sequence: Sequence,
}

impl SnapshotList {
    /// The last write that readers may see.
    #[inline]
    pub(crate) fn last_sequence(&self) -> Sequence {
        self.last_sequence.load(Acquire)
    }

    /// Shows readers the writes up to `sequence`.
    #[inline]
    pub(crate) fn publish(&self, sequence: Sequence) {
        self.last_sequence.store(sequence, Release);
    }

    pub(crate) fn pin(self: &Arc<Self>) -> SnapshotPin {
        // Read under the lock: a job that misses this snapshot then has no input newer than it.
        let mut pinned = self.pinned.lock();
        let sequence = self.last_sequence();
        *pinned.entry(sequence).or_default() += 1;
        SnapshotPin { list: self.clone(), sequence }
    }

    pub(crate) fn live(&self) -> Snapshots {
        Snapshots(self.pinned.lock().keys().copied().collect())
    }

    #[inline]
    pub(crate) fn sequence_of(&self, pin: &SnapshotPin) -> Result<Sequence> {
        if !std::ptr::eq(self, &*pin.list) {
            return Err(Error::invalid("the snapshot was taken of another store"));
        }
        Ok(pin.sequence)
    }
}

impl Drop for SnapshotPin {
    fn drop(&mut self) {
        let mut pinned = self.list.pinned.lock();
        if let Some(count @ 2..) = pinned.remove(&self.sequence) {
            pinned.insert(self.sequence, count - 1);
        }
    }
}

/// The sequence numbers of the snapshots that were live at one moment, ascending.
#[derive(Debug, Clone, Default)]
pub(crate) struct Snapshots(Vec<Sequence>);

impl Snapshots {
    /// The oldest snapshot, or the maximum if there is none.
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
