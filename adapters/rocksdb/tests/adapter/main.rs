//! Fuse filters inside real RocksDB.
#![cfg(test)]

mod adoption;
#[cfg(feature = "copy")]
mod copy;
#[cfg(feature = "copy")]
mod copy_names;
mod model;
mod options;
mod panics;
mod setup;
mod tables;
