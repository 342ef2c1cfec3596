#![doc = include_str!("../README.md")]

mod bounds;
mod cache;
mod clock;
mod coding;
mod compaction;
mod compaction_filter;
mod counters;
mod db;
mod dead_keys;
mod entry;
mod env;
mod error;
pub mod fs;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod incidents;
mod jobs;
mod key;
mod limits;
mod memory;
mod memtable;
mod merge_operator;
#[cfg(test)]
mod model_check;
mod options;
mod pacer;
mod pool;
mod prefix;
mod range_delete;
mod read;
mod read_counts;
mod reservation;
mod salvage;
mod scan_settings;
mod settings;
mod snapshots;
mod stamp;
mod stats;
mod store;
pub mod table;
#[cfg(test)]
mod tests;
mod versions;
mod wal;
mod write;

pub use bounds::KeyBounds;
pub use bytes::Bytes;
pub use clock::Clock;
pub use compaction_filter::{CompactionContext, CompactionFilter, Decision};
pub use db::{
    Cursor, Db, Iter, Keys, Keyspace, Mismatch, ReadOptions, Reader, Snapshot, Transaction,
    VerifyReport, WriteBatch, Writer, destroy, verify,
};
pub use error::{Error, Result};
pub use fusekv_filter as filter;
pub use jobs::BackgroundJob;
pub use limits::{MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES};
pub use merge_operator::{Append, Counter, MergeError, MergeOperator};
pub use options::{FilterAllocation, FilterBudget, KeyspaceOptions, Options, WriteOptions};
pub use prefix::{FilterKeys, FixedPrefix, PrefixExtractor};
pub use read_counts::ReadCount;
pub use salvage::{Loss, SalvageReport, salvage};
pub use stats::{
    CacheStats, KeyspaceStats, LevelStats, MemoryStats, ReadStats, ScanFilterStats, ScanShapeStats,
    Stats, TableStats,
};
pub use table::compression::Compression;
pub use table::filter_block::FilterState;
