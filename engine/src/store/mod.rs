//! Puts the components together, and does what takes several of them at once.

mod checkpoint;
mod close;
mod destroy;
mod folder_lock;
mod follower;
mod full_disk;
mod handle;
mod ingest;
mod keyspaces;
mod open;
mod parts;
mod quiesce;
mod recover;
mod replay;
mod scan_stats;
mod size;
mod stats;
mod upkeep;

pub(crate) use destroy::destroy;
pub(crate) use follower::Frame;
pub(crate) use handle::Store;
pub(crate) use ingest::Overlap;
pub(crate) use size::approximate_size;
pub(crate) use stats::keyspace_stats;
