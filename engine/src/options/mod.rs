//! The options of a store, of a keyspace and of a write, as plain values.

mod keyspace;
mod store;
mod write;

pub use keyspace::KeyspaceOptions;
pub use store::{FilterAllocation, FilterBudget, Options};
pub use write::WriteOptions;
