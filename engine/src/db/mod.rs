//! The store: its public handles, and the machinery behind them in [`store`].

mod batch;
mod cursor;
mod handle;
mod iter;
mod keyspace;
mod keyspace_options;
mod options;
mod reader;
mod salvage;
mod snapshot;
mod stats;
mod store;
mod verify;
mod writer;

pub use batch::WriteBatch;
pub use cursor::Cursor;
pub use handle::Db;
pub use iter::Iter;
pub use keyspace::Keyspace;
pub use keyspace_options::KeyspaceOptions;
pub use options::{FilterAllocation, FilterBudget, Options};
pub use reader::{ReadOptions, Reader};
pub use salvage::{Loss, SalvageReport, salvage};
pub use snapshot::Snapshot;
pub use stats::{CacheStats, KeyspaceStats, LevelStats, Stats, TableStats};
pub use store::background::BackgroundJob;
pub use verify::{VerifyReport, verify};
pub use writer::{Mismatch, WriteOptions, Writer};
