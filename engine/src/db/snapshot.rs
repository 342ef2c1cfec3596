//! The handle of a snapshot.

use std::fmt;
use std::sync::Arc;

use crate::snapshots::SnapshotPin;
use crate::store::{Frame, Store};

/// All keyspaces of a store as they were at one moment. Read it with
/// [`Keyspace::at`](crate::Keyspace::at). Its clock stands still, so nothing expires in it.
///
/// Until it is dropped, the store keeps the old values that it sees. It does not keep the store open.
#[derive(Clone)]
pub struct Snapshot {
    pub(super) pin: Arc<SnapshotPin>,
    /// What it sees, if it is a secondary's.
    pub(super) frame: Option<Arc<Frame>>,
}

impl Snapshot {
    pub(super) fn of(store: &Store) -> Self {
        Self {
            frame: store.frame(),
            pin: Arc::new(store.env().snapshots().pin(store.env().clock())),
        }
    }

    /// The sequence number of the last write that it sees, or 0. Each operation of a store takes a
    /// higher number than the one before, most often the next.
    pub fn sequence(&self) -> u64 {
        self.frame.as_ref().map_or(self.pin.sequence(), |frame| frame.sequence)
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("sequence", &self.sequence()).finish()
    }
}
