#![doc = include_str!("../README.md")]

mod filter;
mod old_bloom;
mod policy;
mod terms;

pub use fusekv_filter::FuseKind;
pub use policy::{Error, FuseFilterPolicy};
