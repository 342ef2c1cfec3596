//! Numbering calls, and deciding which of them go wrong.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::RwLock;

/// A call that is about to be made on a [`SimFileSystem`](super::SimFileSystem) or its files.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Call<'a> {
    /// How many calls came before it.
    pub number: u64,
    /// Which method was called.
    pub kind: CallKind,
    /// The file or folder: for a rename or link the new name, for an open file the name that it
    /// was opened by.
    pub path: &'a Path,
}

/// The methods of the file-system traits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CallKind {
    /// Creating a file.
    Create,
    /// Opening a file for reading.
    Open,
    /// Listing a folder.
    List,
    /// Creating a folder.
    CreateDir,
    /// Removing a file's name.
    Remove,
    /// Renaming a file.
    Rename,
    /// Making a hard link.
    HardLink,
    /// Syncing a folder.
    SyncDir,
    /// Taking a lock.
    Lock,
    /// Appending to a file.
    Write,
    /// Syncing a file.
    Sync,
    /// Reading from a file.
    Read,
    /// Asking for a file's length.
    Size,
    /// Padding a file, or cutting that off.
    Pad,
}

/// How a call goes wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It does nothing and fails. If it is a file's sync, the bytes that it was to save stay
    /// readable, but no later sync makes them safe from power loss.
    Fail,
    /// Like `Fail`, and the bytes that a sync was to save read as zeros at once.
    FailAndForget,
    /// It takes effect, and fails all the same.
    FailAfterEffect,
    /// Like `Fail`, with the error `StorageFull`.
    DiskFull,
    /// A read or write moves only half of its bytes, rounded up. Other calls succeed.
    Short,
    /// A read or write does nothing and fails with `Interrupted`. Other calls succeed.
    Interrupted,
    /// The process is dead: this call and all later ones do nothing and fail.
    Halt,
    /// Like `Fail`, but it panics. The panic prints nothing.
    Panic,
    /// Like `Fail`. If it is a folder's sync, the changes that it was to save stay visible, but no
    /// later sync makes them safe from power loss.
    LoseNames,
}

impl Fault {
    pub(super) fn error(self) -> io::Error {
        match self {
            Self::DiskFull => io::ErrorKind::StorageFull.into(),
            Self::Interrupted => io::ErrorKind::Interrupted.into(),
            Self::Halt => io::Error::other("simulated crash"),
            _ => io::Error::other("simulated I/O error"),
        }
    }
}

type Chooser = Arc<dyn Fn(&Call<'_>) -> Option<Fault> + Send + Sync>;

/// Every call passes through here first.
#[derive(Default)]
pub(super) struct Gate {
    calls: AtomicU64,
    halted: AtomicBool,
    chooser: RwLock<Option<Chooser>>,
}

impl Gate {
    pub(super) fn set(&self, chooser: Option<Chooser>) {
        // The old chooser may own a store that does I/O when dropped, so it outlives the lock.
        let old = std::mem::replace(&mut *self.chooser.write(), chooser);
        drop(old);
    }

    pub(super) fn calls(&self) -> u64 {
        self.calls.load(SeqCst)
    }

    pub(super) fn is_halted(&self) -> bool {
        self.halted.load(SeqCst)
    }

    /// Counts a call, and returns the fault that it meets.
    pub(super) fn enter(&self, kind: CallKind, path: &Path) -> Option<Fault> {
        let number = self.calls.fetch_add(1, SeqCst);
        let chooser = self.chooser.read().clone().filter(|_| !self.is_halted());
        let fault = chooser.and_then(|choose| choose(&Call { number, kind, path }));
        if fault == Some(Fault::Halt) || self.is_halted() {
            self.halted.store(true, SeqCst);
            return Some(Fault::Halt);
        }
        let moves_bytes = matches!(kind, CallKind::Read | CallKind::Write);
        fault.filter(|fault| moves_bytes || !matches!(fault, Fault::Short | Fault::Interrupted))
    }
}

/// Carries out `effect` as far as `fault` allows.
pub(super) fn attempt<T>(
    fault: Option<Fault>,
    effect: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    match fault {
        None | Some(Fault::Short) => effect(),
        Some(fault @ Fault::FailAfterEffect) => effect().and(Err(fault.error())),
        Some(Fault::Panic) => std::panic::resume_unwind(Box::new("simulated panic")),
        Some(fault) => Err(fault.error()),
    }
}

/// How many of `wanted` bytes a read or write may move.
pub(super) fn allowed_bytes(fault: Option<Fault>, wanted: usize) -> usize {
    match fault {
        Some(Fault::Short) => wanted.div_ceil(2),
        _ => wanted,
    }
}
