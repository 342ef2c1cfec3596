//! Gets, multi-gets and scans of one keyspace. They take no lock.

mod get;
pub(crate) mod merge;
mod multi_get;
pub(crate) mod resolve;
pub(crate) mod run_cursor;
mod scan;
mod scan_sources;
mod scan_watch;
mod view;

pub(crate) use scan::Scan;
pub(crate) use view::ReadView;
