//! The options of single calls, reads aside.

use super::kinds::BottommostLevelCompaction;

/// How durable a write is when it returns. By default it survives the death of the process.
#[derive(Debug, Default)]
pub struct WriteOptions {
    pub(crate) engine: fusekv::WriteOptions,
    pub(crate) ignore_missing_families: bool,
}

impl WriteOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Waits until the write, and all before it, would survive power loss.
    pub fn set_sync(&mut self, sync: bool) {
        self.engine = self.engine.sync(sync);
    }

    /// Skips the log, so that a crash loses the write unless it was flushed. It cannot be synced.
    pub fn disable_wal(&mut self, disable: bool) {
        self.engine = self.engine.logged(!disable);
    }

    /// Skips the operations on column families that were dropped, and does the others.
    pub fn set_ignore_missing_column_families(&mut self, ignore: bool) {
        self.ignore_missing_families = ignore;
    }
}

/// How files are ingested.
#[derive(Debug, Default)]
pub struct IngestExternalFileOptions {
    pub(crate) move_files: bool,
}

impl IngestExternalFileOptions {
    /// Removes the files once they are ingested. They are copied either way.
    pub fn set_move_files(&mut self, v: bool) {
        self.move_files = v;
    }
}

/// How a range is compacted.
#[derive(Debug, Clone, Default)]
pub struct CompactOptions {
    pub(crate) skips_last_level: bool,
}

impl CompactOptions {
    /// With `Skip`, the TTL and the compaction filter see a key of the last level only if a newer
    /// table spans it. That level is rewritten either way.
    pub fn set_bottommost_level_compaction(&mut self, lvl: BottommostLevelCompaction) {
        self.skips_last_level = lvl == BottommostLevelCompaction::Skip;
    }
}

/// What [`wait_for_compact`](crate::DBCommon::wait_for_compact) does.
#[derive(Debug, Default)]
pub struct WaitForCompactOptions {
    pub(crate) flush: bool,
}

impl WaitForCompactOptions {
    /// Flushes every column family first.
    pub fn set_flush(&mut self, v: bool) {
        self.flush = v;
    }
}

/// How a transaction begins.
#[derive(Debug, Default)]
pub struct OptimisticTransactionOptions {
    pub(crate) has_snapshot: bool,
}

impl OptimisticTransactionOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes a snapshot at the start. The commit then checks keys from that moment, and not from
    /// when each was first touched. Reads use it only if they ask for it.
    pub fn set_snapshot(&mut self, snapshot: bool) {
        self.has_snapshot = snapshot;
    }
}
