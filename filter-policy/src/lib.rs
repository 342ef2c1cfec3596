#![doc = include_str!("../README.md")]

mod bloom;
mod cpu;
mod error;
mod fuse;
mod hashes;
mod key;
mod mix;
mod none;
mod policy;
mod pool;
mod registry;
mod scan;
mod sort;
mod threads;

pub use bloom::BloomPolicy;
pub use error::FilterError;
pub use fuse::{FilterSize, FuseBuilder, FuseFilter, FuseKind, FusePolicy, FuseView};
pub use key::{HashedKey, hash_key};
pub use none::NoFilterPolicy;
pub use policy::{BuildContext, BuildReason, Filter, FilterBuilder, FilterPolicy};
pub use registry::{POLICY_NAMES, default_policy, policy_by_name};
pub use scan::{ScanAnswer, ScanFilter, ScanFilterBuilder, ScanRange, ScanShape};

/// What the store shares with this crate. It is not part of the API.
#[doc(hidden)]
pub mod internals {
    pub use crate::cpu::prefetch;
    pub use crate::scan::{EmptyScan, ShapeChoice, choose_shapes};
}
