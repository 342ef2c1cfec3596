#![doc = include_str!("../README.md")]

mod filter;
mod old_bloom;
mod policy;
mod scan;
mod terms;

pub use fusekv_filter::{FuseKind, ScanShape};
pub use policy::{Error, FuseFilterPolicy};
