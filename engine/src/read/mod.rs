//! Gets, multi-gets and scans of one keyspace. They take no lock.

mod candidate;
mod changes;
mod dead_stretch;
pub(crate) mod fold;
mod get;
pub(crate) mod merge;
mod merged;
mod multi_get;
pub(crate) mod resolve;
pub(crate) mod run_cursor;
mod scan;
mod scan_sources;
mod scan_watch;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use changes::{first_change_in, newest_after};
pub(crate) use merged::versions_of;
pub(crate) use scan::{Coverage, Covered, Scan};
pub(crate) use view::{OwnGaps, OwnWrites, ReadView};
