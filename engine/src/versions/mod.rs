//! Which memtables and tables form each keyspace's tree, and the manifest that records them.

mod cached_entries;
pub(crate) mod catalog;
pub(crate) mod change;
mod edit;
pub(crate) mod held_filter;
mod learned;
pub(crate) mod live_table;
pub(crate) mod manifest;
pub(crate) mod new_store;
pub(crate) mod obsolete;
mod open;
pub(crate) mod reach;
pub(crate) mod registry;
pub(crate) mod reserve;
pub(crate) mod run;
pub(crate) mod scan_filter;
pub(crate) mod scan_sampler;
mod set;
pub(crate) mod super_version;
#[cfg(test)]
mod tests;
pub(crate) mod traffic;
pub(crate) mod tree;
mod trees;
mod validate;
mod version;

pub(crate) use edit::Edit;
pub(crate) use open::open_version;
pub(crate) use set::{Commit, TreeEdit, VersionSet};
pub(crate) use version::{LAST_LEVEL, Version};
