//! Puts the components together, and does what takes several of them at once.

mod checkpoint;
mod close;
mod folder_lock;
mod handle;
mod ingest;
mod keyspaces;
mod quiesce;
mod recover;
mod replay;
mod scan_stats;
mod stats;

pub(crate) use handle::Store;
