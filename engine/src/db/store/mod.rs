//! The state that all handles of a store share. Each file beside this one does one job on it.
//!
//! Locks are taken in this order, and point reads take none of them:
//!
//! ```text
//! ingesting, compacting, write_state, flushing, spare_log, manifest, tuning, a tree's publishing
//! ```

pub(super) mod background;
mod checkpoint;
pub(super) mod close;
mod commit;
mod compact;
mod filter_fit;
mod filters;
mod flush;
mod heap;
mod ingest;
mod keyspaces;
mod memory;
mod memtables;
mod multi_get;
mod new_tables;
pub(super) mod open;
pub(super) mod read;
pub(super) mod registry;
mod report;
mod restart;
mod retired;
pub(super) mod scan;
mod throttle;
pub(super) mod tree;
mod witness;
pub(super) mod write;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use self::background::Workers;
use self::filters::Tuning;
use self::heap::Heap;
use self::memory::MemoryPlan;
use self::memtables::Sealed;
use self::registry::Registry;
use self::report::WriteCounters;
use self::retired::Retired;
use self::throttle::Throttle;
use self::tree::Tree;
use self::write::WriteState;
use super::snapshot::Timeline;
use crate::error::{Error, Result};
use crate::fs::Folder;
use crate::table::caches::TableCaches;
use crate::version::manifest::Manifest;
use crate::wal::logs::{LiveLogs, Log};

pub(super) struct Store {
    pub(super) folder: Folder,
    pub(super) timeline: Arc<Timeline>,
    pub(super) memory: MemoryPlan,
    pub(super) registry: Registry,
    /// In order of id. It changes only under `write_state`.
    trees: ArcSwap<Vec<Arc<Tree>>>,
    caches: Arc<TableCaches>,
    next_file_number: AtomicU64,
    logs: LiveLogs,
    /// The memtables that wait for a flush, oldest first.
    sealed: Mutex<VecDeque<Sealed>>,
    retired: Retired,
    heap: Heap,
    throttle: Throttle,
    workers: Workers,
    written: WriteCounters,
    health: Health,
    /// The lock on the folder, until the store closes.
    folder_lock: Mutex<Option<Box<dyn Send + Sync>>>,

    /// Held while a job has files in the folder that the manifest does not name yet.
    ingesting: Mutex<()>,
    compacting: Mutex<()>,
    write_state: Mutex<WriteState>,
    flushing: Mutex<()>,
    /// The next log, made ahead so that a writer need not wait for its syncs.
    spare_log: Mutex<Option<Arc<Log>>>,
    manifest: Mutex<Manifest>,
    /// Held to change any tree's tables or filters.
    tuning: Mutex<Tuning>,
}

impl Store {
    pub(super) fn trees(&self) -> Arc<Vec<Arc<Tree>>> {
        self.trees.load_full()
    }
}

/// Whether the store may change its files.
#[derive(Default)]
struct Health {
    is_stopped: AtomicBool,
    /// [`Error::ReadOnly`], [`Error::Closed`], or the first failure since the last restart.
    reason: Mutex<Option<Error>>,
}

impl Health {
    #[inline]
    fn check(&self) -> Result<()> {
        if self.is_stopped.load(Acquire) {
            self.reason.lock().clone().map_or(Ok(()), Err)
        } else {
            Ok(())
        }
    }

    fn set(&self, reason: Option<Error>) {
        let mut current = self.reason.lock();
        self.is_stopped.store(reason.is_some(), Release);
        *current = reason;
    }

    /// Stops all writing if `result` is a failure: what it left on disk is not known.
    #[inline]
    fn watch<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|error| self.fail(error))
    }

    #[cold]
    fn fail(&self, error: &Error) {
        let mut reason = self.reason.lock();
        if reason.is_none() && !matches!(error, Error::Closed) {
            *reason = Some(error.clone());
            self.is_stopped.store(true, Release);
            drop(reason);
            tracing::error!(%error, "the store takes no more writes until it is resumed or reopened");
        }
    }
}
