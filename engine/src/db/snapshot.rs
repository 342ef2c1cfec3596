//! Snapshots, and the list of them that flushes and compactions consult.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::Mutex;

use crate::compaction::retention::Snapshots;
use crate::entry::Sequence;
use crate::error::{Error, Result};

/// All keyspaces of a store as they were at one moment. Read it with
/// [`Keyspace::at`](crate::Keyspace::at).
///
/// Until it is dropped, the store keeps the old values that it sees. It does not keep the store open.
#[derive(Debug, Clone)]
pub struct Snapshot(Arc<Pin>);

#[derive(Debug)]
struct Pin {
    timeline: Arc<Timeline>,
    sequence: Sequence,
}

/// The present of one store, and the moments of its past that are still read.
#[derive(Debug, Default)]
pub(super) struct Timeline {
    /// The last write that readers may see. Whole batches are in memtables before it moves.
    visible: AtomicU64,
    pinned: Mutex<BTreeMap<Sequence, usize>>,
}

impl Timeline {
    #[inline]
    pub(super) fn now(&self) -> Sequence {
        self.visible.load(Acquire)
    }

    #[inline]
    pub(super) fn advance_to(&self, sequence: Sequence) {
        self.visible.store(sequence, Release);
    }

    pub(super) fn snapshot(self: &Arc<Self>) -> Snapshot {
        // Read under the lock: a job that misses this snapshot then has no input newer than it.
        let mut pinned = self.pinned.lock();
        let sequence = self.now();
        *pinned.entry(sequence).or_default() += 1;
        Snapshot(Arc::new(Pin { timeline: self.clone(), sequence }))
    }

    pub(super) fn snapshots(&self) -> Snapshots {
        Snapshots(self.pinned.lock().keys().copied().collect())
    }

    #[inline]
    pub(super) fn sequence_of(&self, snapshot: &Snapshot) -> Result<Sequence> {
        if !std::ptr::eq(self, &*snapshot.0.timeline) {
            return Err(Error::invalid("the snapshot was taken of another store"));
        }
        Ok(snapshot.0.sequence)
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let mut pinned = self.timeline.pinned.lock();
        if let Some(count @ 2..) = pinned.remove(&self.sequence) {
            pinned.insert(self.sequence, count - 1);
        }
    }
}
