//! Sorted tables: immutable files of entries, with an index and a filter.
//!
//! [`TableWriter`] and [`TableReader`] take any filter policy and need no store around them.
//! A store can [ingest](crate::Keyspace::ingest) what the writer makes.
//!
//! ```
//! use fusekv::table::{TableOptions, TableReader, TableWriter};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("fruit.sst");
//! let options = TableOptions::default().bits_per_key(12.0);
//! let mut writer = TableWriter::create(&path, &options)?;
//! writer.put("apple", "red")?;
//! writer.put("lime", "green")?;
//! writer.finish()?;
//!
//! let table = TableReader::open(&path, &options)?;
//! assert_eq!(table.get("lime")?.as_deref(), Some(&b"green"[..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod block;
pub(crate) mod block_builder;
pub(crate) mod builder;
pub(crate) mod caches;
pub(crate) mod compression;
pub(crate) mod cursor;
pub(crate) mod fetch;
pub(crate) mod file;
pub(crate) mod filter_block;
pub(crate) mod format;
pub(crate) mod index;
mod lookup;
mod options;
mod output;
mod packed;
pub(crate) mod position;
pub(crate) mod properties;
mod readahead;
mod reader;
pub(crate) mod scan_filters;
#[cfg(test)]
mod tests;
mod verify;
mod writer;

pub(crate) use filter_block::FilterState;
pub(crate) use lookup::{LastBlock, Lookup};
pub use options::TableOptions;
pub(crate) use options::{check_block_size, check_shapes, distinct_shapes};
pub use properties::{StoredScanFilter, TableProperties};
pub use reader::{TableEntry, TableIter, TableReader};
pub use writer::TableWriter;
