//! The options of a write.

use std::time::Duration;

use crate::clock::{Millis, millis};

/// How durable a write is when it returns, and how long it lives. By default it survives the death of the process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct WriteOptions {
    pub(crate) sync: bool,
    pub(crate) logged: bool,
    pub(crate) ttl: Option<Millis>,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self { sync: false, logged: true, ttl: None }
    }
}

impl WriteOptions {
    /// Waits until the write, and all before it, would survive power loss. Threads that sync at
    /// the same time share the wait. Readers may see the write before it ends.
    pub fn sync(mut self, sync: bool) -> Self {
        self.sync = sync;
        self
    }

    /// `false` skips the log, for bulk loads. A crash then loses the write unless its keyspace has
    /// been flushed or the store closed. Such a write cannot be synced.
    pub fn logged(mut self, logged: bool) -> Self {
        self.logged = logged;
        self
    }

    /// How long the values live that this write puts, or starts by a merge. `Duration::MAX` is for
    /// ever. Default: the [keyspace's](crate::KeyspaceOptions::ttl).
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.ttl = Some(millis(ttl));
        self
    }
}
