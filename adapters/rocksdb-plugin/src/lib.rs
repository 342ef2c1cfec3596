//! The Rust half of the fuse filter policy for RocksDB: its settings, and what the C++ half calls.
//!
//! Rust programs use it through `fusekv-rocksdb`, `fusekv-rocksdb-legacy` or
//! `fusekv-rust-rocksdb`, each of which compiles the C++ half for its own RocksDB.

mod block;
#[expect(unsafe_code, reason = "the boundary with C++")]
mod callbacks;
mod config;
#[cfg(feature = "fault-injection")]
#[doc(hidden)]
pub mod faults;
#[expect(unsafe_code, reason = "the boundary with C++")]
mod raw;
mod widths;

pub use config::FuseConfig;
pub use fusekv_filter::FuseKind;
#[doc(hidden)]
pub use raw::RawBytes;
