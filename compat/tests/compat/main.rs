//! What neither RocksDB's own tests nor the differential test can show.

#![allow(clippy::unwrap_used, reason = "a test")]

mod batches;
mod compaction;
mod families;
mod files;
mod options;
mod repair;
mod setup;
mod surface;
mod transactions;
