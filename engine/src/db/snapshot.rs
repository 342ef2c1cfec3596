//! The handle of a snapshot.

use std::sync::Arc;

use crate::snapshots::SnapshotPin;

/// All keyspaces of a store as they were at one moment. Read it with
/// [`Keyspace::at`](crate::Keyspace::at).
///
/// Until it is dropped, the store keeps the old values that it sees. It does not keep the store open.
#[derive(Debug, Clone)]
pub struct Snapshot(pub(super) Arc<SnapshotPin>);
