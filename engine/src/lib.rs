#![doc = include_str!("../README.md")]

mod bounds;
mod coding;
mod compaction;
mod counters;
mod db;
mod entry;
mod error;
pub mod fs;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod key;
mod memtable;
mod pool;
mod prefix;
mod range_delete;
pub mod table;
mod version;
mod wal;

pub use bounds::KeyBounds;
pub use bytes::Bytes;
pub use db::{
    BackgroundJob, CacheStats, Cursor, Db, FilterAllocation, FilterBudget, Iter, Keyspace,
    KeyspaceOptions, KeyspaceStats, LevelStats, Loss, Mismatch, Options, ReadOptions, Reader,
    SalvageReport, Snapshot, Stats, TableStats, VerifyReport, WriteBatch, WriteOptions, Writer,
    salvage, verify,
};
pub use entry::{MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES};
pub use error::{Error, Result};
pub use fusekv_filter as filter;
pub use prefix::{FilterKeys, FixedPrefix, PrefixExtractor};
pub use table::compression::Compression;
pub use table::filter_block::FilterState;
