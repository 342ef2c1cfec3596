//! Fuse filters inside real RocksDB.
#![cfg(test)]

mod adoption;
#[cfg(feature = "copy")]
mod copy;
mod model;
mod options;
mod setup;
#[path = "../../benches/reads/tables.rs"]
mod tables;
