//! Log records that only say what is already durable. Without them, damage to the end of a log or
//! of the manifest would pass for a crash, and writes would be dropped in silence.

use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::tree::Tree;
use super::write::WriteState;
use crate::error::Result;
use crate::wal::logs::LogAppender;
use crate::wal::operation::LogRecord;

impl Store {
    /// Notes how far the log is synced.
    pub(crate) fn witness_sync(&self) {
        self.witness(&mut self.write_state.lock(), |appender| {
            appender.witness_sync(self.timeline.now() + 1)
        });
    }

    /// Notes how far the tables of `tree` go, for the sake of the writes that no log holds.
    pub(super) fn witness_tables(&self, state: &mut WriteState, tree: &Tree) {
        let flushed = tree.version().flushed;
        if tree.witnessed.fetch_max(flushed, Relaxed) < flushed {
            self.witness(state, |appender| {
                appender.append(|out| LogRecord::encode_in_tables(out, tree.id, flushed))
            });
        }
    }

    /// Only full memtables start new logs, and a store that only ingests has none.
    pub(super) fn retire_log_of_witnesses(&self, state: &mut WriteState) -> Result<()> {
        let len = state.appender.as_ref().map_or(0, |appender| appender.log.len());
        if len <= self.memory.memtable_bytes as u64 {
            return Ok(());
        }
        self.wait_for_flushes()?;
        let _flushing = self.flushing.lock();
        let next_log = self.seal_with_idle(state, &[])?;
        self.commit_and_retire_logs(Vec::new(), &[], next_log)
    }

    /// The caller's own work has succeeded, so a failure here is for the next write to report.
    fn witness(
        &self,
        state: &mut WriteState,
        append: impl FnOnce(&mut LogAppender) -> Result<u64>,
    ) {
        if let Some(appender) = &mut state.appender
            && self.health.check().is_ok()
            && let Ok(bytes) = self.health.watch(append(appender))
        {
            self.written.log_bytes.add(bytes);
        }
    }
}
