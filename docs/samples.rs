//! Makes the Rust samples of the manual into tests.

#![cfg(doctest)]

#[doc = include_str!("architecture.md")]
mod architecture {}
#[doc = include_str!("memory.md")]
mod memory {}
#[doc = include_str!("scan-filters.md")]
mod scan_filters {}
#[doc = include_str!("merges-and-expiry.md")]
mod merges_and_expiry {}
#[doc = include_str!("transactions.md")]
mod transactions {}
#[doc = include_str!("from-rocksdb.md")]
mod from_rocksdb {}
#[doc = include_str!("durability.md")]
mod durability {}
#[doc = include_str!("../README.md")]
mod readme {}
