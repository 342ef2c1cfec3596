#![doc = include_str!("../README.md")]

#[macro_use]
mod shared_methods;

mod access;
mod c_str;
pub mod checkpoint;
mod column_family;
pub mod compaction_filter;
pub mod compaction_filter_factory;
mod db;
mod error;
mod family;
mod filtering;
mod folder;
mod iterator;
pub mod merge_operator;
mod options;
mod pending;
pub mod perf;
mod periodic;
pub mod properties;
mod raw_iterator;
mod repair;
mod report;
mod request;
mod slice_transform;
mod snapshot;
mod sst_file;
pub mod statistics;
mod store;
mod transaction;
mod ttl;
mod view;
mod write_batch;

pub use access::{DBAccess, DBPinnableSlice};
pub use c_str::CStrLike;
pub use column_family::{
    AsColumnFamilyRef, BoundColumnFamily, ColumnFamily, ColumnFamilyDescriptor, ColumnFamilyRef,
    ColumnFamilyTtl, DEFAULT_COLUMN_FAMILY_NAME, MultiThreaded, SingleThreaded, ThreadMode,
};
pub use compaction_filter::Decision as CompactionDecision;
pub use db::{
    ColumnFamilyMetaData, DB, DBCommon, DBWithThreadMode, LiveFile, OptimisticTransactionDB, Range,
};
pub use error::{Error, ErrorKind};
pub use iterator::{DBIterator, DBIteratorWithThreadMode, Direction, IteratorMode};
pub use merge_operator::MergeOperands;
pub use options::*;
pub use raw_iterator::{DBRawIterator, DBRawIteratorWithThreadMode};
pub use slice_transform::SliceTransform;
pub use snapshot::{Snapshot, SnapshotWithThreadMode};
pub use sst_file::SstFileWriter;
pub use transaction::Transaction;
pub use write_batch::{
    WriteBatch, WriteBatchIterator, WriteBatchIteratorCf, WriteBatchWithTransaction,
};
