//! The last sequence number that readers may see, and the earlier ones that snapshots hold.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::clock::{Millis, NEVER, StoreClock};
use crate::entry::Sequence;
use crate::error::{Error, Result};

#[derive(Debug, Default)]
pub(crate) struct SnapshotList {
    /// Whole batches are in memtables before it moves.
    last_sequence: AtomicU64,
    pinned: Mutex<Pinned>,
}

#[derive(Debug, Default)]
struct Pinned {
    /// In the order that they were taken, which is also that of their moments.
    snapshots: BTreeMap<u64, (Moment, Instant)>,
    taken: u64,
}

/// What a snapshot sees.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Moment {
    pub(crate) sequence: Sequence,
    /// `None` if no entry that it sees carries a time.
    pub(crate) time: Option<Millis>,
}

/// One snapshot's place in the list, until it is dropped.
#[derive(Debug)]
pub(crate) struct SnapshotPin {
    list: Arc<SnapshotList>,
    number: u64,
    moment: Moment,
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

    /// The time comes second, so that it is no earlier than that of any write that is seen.
    #[inline]
    pub(crate) fn present(&self, clock: &StoreClock) -> Moment {
        Moment { sequence: self.last_sequence(), time: clock.now_if_used() }
    }

    pub(crate) fn pin(self: &Arc<Self>, clock: &StoreClock) -> SnapshotPin {
        // Read under the lock: a job that misses this snapshot then has no input newer than it.
        let mut pinned = self.pinned.lock();
        pinned.taken += 1;
        let (number, moment) = (pinned.taken, self.present(clock));
        pinned.snapshots.insert(number, (moment, Instant::now()));
        SnapshotPin { list: self.clone(), number, moment }
    }

    pub(crate) fn live(&self) -> Snapshots {
        let mut moments: Vec<_> = self.pinned.lock().snapshots.values().map(|it| it.0).collect();
        moments.dedup_by_key(|moment| moment.sequence);
        Snapshots(moments)
    }

    /// How many snapshots have ended.
    pub(crate) fn released(&self) -> u64 {
        let pinned = self.pinned.lock();
        pinned.taken - pinned.snapshots.len() as u64
    }

    /// How many snapshots there are, and the age of the oldest.
    pub(crate) fn summary(&self) -> (usize, Option<Duration>) {
        let snapshots = &self.pinned.lock().snapshots;
        (snapshots.len(), snapshots.values().next().map(|(_, taken)| taken.elapsed()))
    }

    #[inline]
    pub(crate) fn moment_of(&self, pin: &SnapshotPin) -> Result<Moment> {
        if !std::ptr::eq(self, &*pin.list) {
            return Err(Error::invalid("the snapshot was taken of another store"));
        }
        Ok(pin.moment)
    }
}

impl SnapshotPin {
    pub(crate) fn sequence(&self) -> Sequence {
        self.moment.sequence
    }
}

impl Drop for SnapshotPin {
    fn drop(&mut self) {
        self.list.pinned.lock().snapshots.remove(&self.number);
    }
}

/// The snapshots that were live at one moment, ascending.
#[derive(Debug, Clone, Default)]
pub(crate) struct Snapshots(Vec<Moment>);

impl Snapshots {
    /// The oldest snapshot, or the maximum if there is none.
    pub(crate) fn oldest(&self) -> Sequence {
        self.first_to_see(0)
    }

    /// The oldest snapshot that sees a write at `sequence`, or the maximum for the present.
    #[inline]
    pub(crate) fn first_to_see(&self, sequence: Sequence) -> Sequence {
        self.seeing(sequence).first().map_or(Sequence::MAX, |moment| moment.sequence)
    }

    /// The earliest time of the snapshots that see a write at `sequence` and have a time.
    pub(crate) fn earliest_time(&self, sequence: Sequence) -> Millis {
        let seeing = self.seeing(sequence);
        let first = seeing.get(seeing.partition_point(|moment| moment.time.is_none()));
        first.and_then(|moment| moment.time).unwrap_or(NEVER)
    }

    #[inline]
    fn seeing(&self, sequence: Sequence) -> &[Moment] {
        &self.0[self.0.partition_point(|moment| moment.sequence < sequence)..]
    }
}
