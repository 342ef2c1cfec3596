//! Binary fuse filters for SSTables, and the traits through which a table writer uses a filter.

mod error;
mod key;
mod policy;

pub use error::FilterError;
pub use key::{HashedKey, hash_key};
pub use policy::{BuildContext, BuildReason, Filter, FilterBuilder, FilterPolicy};
