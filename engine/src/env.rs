//! What every component of one store shares: its folder, health, clock and sequence numbers.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use crate::clock::{Clock, StoreClock};
use crate::error::{Error, Result};
use crate::fs::Folder;
use crate::incidents::Incidents;
use crate::snapshots::SnapshotList;

pub(crate) struct Env {
    folder: Folder,
    health: Health,
    clock: StoreClock,
    snapshots: Arc<SnapshotList>,
    file_numbers: FileNumbers,
}

impl Env {
    /// No file in `folder` has a number above `last_file_number`.
    pub(crate) fn new(folder: Folder, last_file_number: u64, clock: Arc<dyn Clock>) -> Arc<Self> {
        let file_numbers = FileNumbers::after(last_file_number);
        Arc::new(Self {
            folder,
            health: Health::default(),
            clock: StoreClock::new(clock),
            snapshots: Arc::default(),
            file_numbers,
        })
    }

    #[inline]
    pub(crate) fn folder(&self) -> &Folder {
        &self.folder
    }

    #[inline]
    pub(crate) fn health(&self) -> &Health {
        &self.health
    }

    #[inline]
    pub(crate) fn snapshots(&self) -> &Arc<SnapshotList> {
        &self.snapshots
    }

    #[inline]
    pub(crate) fn clock(&self) -> &StoreClock {
        &self.clock
    }

    pub(crate) fn incidents(&self) -> &Incidents {
        self.folder.incidents()
    }

    pub(crate) fn file_numbers(&self) -> &FileNumbers {
        &self.file_numbers
    }
}

/// Numbers for new logs and tables. None is given out twice.
pub(crate) struct FileNumbers(AtomicU64);

impl FileNumbers {
    pub(crate) fn after(last: u64) -> Self {
        Self((last + 1).into())
    }

    pub(crate) fn take(&self) -> u64 {
        self.0.fetch_add(1, Relaxed)
    }

    /// The number that the next file will get.
    pub(crate) fn peek(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Whether the store may change its files.
#[derive(Default)]
pub(crate) struct Health {
    is_stopped: AtomicBool,
    /// [`Error::ReadOnly`], [`Error::Closed`], or the first failure since the last recovery.
    reason: Mutex<Option<Error>>,
}

impl Health {
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        if self.is_stopped.load(Acquire) {
            self.reason.lock().clone().map_or(Ok(()), Err)
        } else {
            Ok(())
        }
    }

    /// Fails only once the store has closed.
    pub(crate) fn check_open(&self) -> Result<()> {
        if matches!(self.check(), Err(Error::Closed)) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Stops the store for `reason`, or with `None` lets it write again.
    pub(crate) fn set(&self, reason: Option<Error>) {
        let mut current = self.reason.lock();
        self.is_stopped.store(reason.is_some(), Release);
        *current = reason;
    }

    /// Stops all writing if `result` is a failure: what it left on disk is not known. Of two
    /// threads that fail at once, both are told of the first.
    #[inline]
    pub(crate) fn watch<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.fail(error))
    }

    #[cold]
    fn fail(&self, error: Error) -> Error {
        let mut reason = self.reason.lock();
        match (&*reason, &error) {
            (Some(Error::ReadOnly | Error::Closed), _) | (_, Error::Closed) => {}
            (Some(first), _) => return first.clone(),
            (None, _) => {
                *reason = Some(error.clone());
                self.is_stopped.store(true, Release);
                drop(reason);
                tracing::error!(%error, "the store takes no more writes until it is resumed or reopened");
            }
        }
        error
    }
}
