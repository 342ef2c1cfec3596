//! Appends batches and sync markers to the newest log.
//!
//! A sync marker only says what is already durable. Without them, damage to the end of a log or of
//! the manifest would pass for a crash, and writes would be dropped in silence.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::entry::{KeyspaceId, Sequence};
use crate::error::Result;
use crate::wal::log::{Log, LogAppender};
use crate::wal::operation::{LogRecord, Operation};
use crate::wal::{LogPosition, SyncedLog};

/// Each append returns how many bytes it took. After an error it must not be used again.
pub(super) struct LogWriter {
    appender: LogAppender,
    /// How far a marker has said that each keyspace's tables go.
    marked: BTreeMap<KeyspaceId, Sequence>,
}

impl LogWriter {
    pub(super) fn new(log: Arc<Log>) -> Self {
        Self { appender: LogAppender::new(log, None), marked: BTreeMap::new() }
    }

    /// The end of the log.
    #[inline]
    pub(super) fn position(&self) -> LogPosition {
        (self.appender.log().number(), self.appender.log().len())
    }

    /// Leaves the file as long as its records. `next` is the next write's sequence number.
    pub(super) fn finish(&mut self, next: Sequence) -> Result<()> {
        self.appender.finish(next)
    }

    /// Moves on from a finished log to the one that `next` gives, unless this one is empty.
    pub(super) fn rotate(&mut self, next: impl FnOnce() -> Result<Arc<Log>>) -> Result<()> {
        if !self.appender.log().is_empty() {
            self.appender = LogAppender::new(next()?, Some(self.appender.log()));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn append_batch<'o>(
        &mut self,
        first: Sequence,
        operations: impl Iterator<Item = Operation<'o>>,
    ) -> Result<u64> {
        self.appender.append(|out| LogRecord::encode_batch(out, first, operations))
    }

    /// Notes how far the log is synced. `next` is the next write's sequence number.
    pub(super) fn mark_synced(&mut self, next: Sequence) -> Result<u64> {
        self.appender.append_sync_marker(next)
    }

    /// Notes how far a keyspace's tables go, for the sake of the writes that no log holds.
    pub(super) fn mark_flushed(&mut self, keyspace: KeyspaceId, flushed: Sequence) -> Result<u64> {
        if self.marked.insert(keyspace, flushed).unwrap_or(0) >= flushed {
            return Ok(0);
        }
        self.appender.append(|out| LogRecord::encode_in_tables(out, keyspace, flushed))
    }
}
