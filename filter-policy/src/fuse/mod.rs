//! The fuse filters: a key's fingerprint is the XOR of a few slots in consecutive segments.
//!
//! The kinds differ only in where a key's slots lie (`place`) and in how the slots are solved for
//! (`build`). They share the bytes (`format`), the queries and narrowing.

mod bits;
mod build;
mod builder;
mod filter;
mod format;
mod narrow;
mod pack;
mod place;
mod policy;
mod query;
mod size;
#[cfg(test)]
mod tests;

pub use builder::FuseBuilder;
pub use filter::{FuseFilter, FuseView};
pub use place::FuseKind;
pub use policy::FusePolicy;
pub use size::FilterSize;
