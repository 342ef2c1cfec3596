//! Everything that can go wrong.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use crate::limits::{MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// The result of a call to the store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file system refused or failed a call.
    #[error("cannot {operation} {}: {error}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What was tried, such as "write".
        operation: &'static str,
        /// What the file system said.
        error: Arc<io::Error>,
    },
    /// A file is missing, or does not hold what was written to it.
    #[error("{} is damaged at offset {offset}: {reason}", path.display())]
    #[non_exhaustive]
    Corruption {
        /// The file.
        path: PathBuf,
        /// Where the damaged block or record starts.
        offset: u64,
        /// What is wrong there.
        reason: String,
    },
    /// The folder holds no store, and none may be created in it.
    #[error("{} is not a fusekv store: {reason}", path.display())]
    #[non_exhaustive]
    NotAStore {
        /// The folder.
        path: PathBuf,
        /// What was found instead.
        reason: String,
    },
    /// Another handle or process has the store open, and one of the two would write.
    #[error("the store at {} is in use: it is locked by another process or handle", path.display())]
    #[non_exhaustive]
    StoreInUse {
        /// The store's folder.
        path: PathBuf,
    },
    /// A later release wrote the file.
    #[error("{} has format version {version}, which is newer than this release reads", path.display())]
    #[non_exhaustive]
    NewerFormat {
        /// The file.
        path: PathBuf,
        /// Its format version.
        version: u32,
    },
    /// A key is longer than [`MAX_KEY_BYTES`].
    #[error("a key of {bytes} bytes is over the limit of {MAX_KEY_BYTES}")]
    #[non_exhaustive]
    KeyTooLarge {
        /// The key's length.
        bytes: usize,
    },
    /// A value is longer than [`MAX_VALUE_BYTES`].
    #[error("a value of {bytes} bytes is over the limit of {MAX_VALUE_BYTES}")]
    #[non_exhaustive]
    ValueTooLarge {
        /// The value's length.
        bytes: usize,
    },
    /// A batch is larger than [`MAX_BATCH_BYTES`].
    #[error("a batch of {bytes} bytes is over the limit of {MAX_BATCH_BYTES}")]
    #[non_exhaustive]
    BatchTooLarge {
        /// The batch's size when it passed the limit.
        bytes: usize,
    },
    /// An option or argument is out of range, or contradicts another.
    #[error("{0}")]
    InvalidArgument(String),
    /// No keyspace has this name, or the handle's keyspace was dropped.
    #[error("there is no keyspace named {0:?}")]
    UnknownKeyspace(String),
    /// The store was opened read-only.
    #[error("the store is open read-only")]
    ReadOnly,
    /// The store has been closed.
    #[error("the store is closed")]
    Closed,
    /// A flush, a compaction or another job of the store panicked with this message.
    #[error("a job panicked: {0}")]
    Panicked(String),
    /// The store refused a change of its own that would have broken it. This is a bug.
    #[error("an internal check failed: {0}")]
    Internal(String),
    /// This build lacks a feature that the call or the file needs.
    #[error("{0}")]
    Unsupported(String),
    /// The memory for a memtable could not be had. Nothing was written, and the store goes on.
    #[error("out of memory: cannot allocate a memtable of {bytes} bytes")]
    #[non_exhaustive]
    OutOfMemory {
        /// What was asked for.
        bytes: usize,
    },
    /// A merge, or the read of a merged key, needs an operator that the store was not given.
    #[error("the keyspace {keyspace:?} {}", lacking(operator.as_deref()))]
    #[non_exhaustive]
    NoMergeOperator {
        /// The keyspace's name.
        keyspace: String,
        /// The name of its operator, if it has one.
        operator: Option<String>,
    },
    /// A merge operator refused an operand, failed or panicked. The key's operands are all kept.
    #[error("the merge operator {operator:?} failed on the key \"{}\": {cause}", key.escape_ascii())]
    #[non_exhaustive]
    MergeFailed {
        /// The operator's name.
        operator: String,
        /// The key.
        key: Bytes,
        /// What the operator said.
        cause: Arc<dyn std::error::Error + Send + Sync>,
    },
    /// Another write changed what a transaction depends on. Nothing was written: run it again.
    #[error("the transaction conflicts with a write to \"{}\" in the keyspace {keyspace:?}", key.escape_ascii())]
    #[non_exhaustive]
    Conflict {
        /// The keyspace's name.
        keyspace: String,
        /// The key, or the start of a deleted range.
        key: Bytes,
    },
    /// The writer has removed a table that a secondary had to close for lack of file descriptors.
    #[error("the writer has removed {}: catch up and read again", path.display())]
    #[non_exhaustive]
    OutOfDate {
        /// The table.
        path: PathBuf,
    },
}

fn lacking(operator: Option<&str>) -> String {
    match operator {
        Some(name) => {
            format!("needs the merge operator {name:?}, and the store was opened without it")
        }
        None => "has no merge operator".to_owned(),
    }
}

/// Keeps the error as the source, and gives it the nearest kind.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        use io::ErrorKind as Kind;
        let kind = match &error {
            Error::Io { error, .. } => error.kind(),
            Error::Corruption { .. } | Error::NotAStore { .. } => Kind::InvalidData,
            Error::KeyTooLarge { .. }
            | Error::ValueTooLarge { .. }
            | Error::BatchTooLarge { .. }
            | Error::InvalidArgument(_) => Kind::InvalidInput,
            Error::StoreInUse { .. } | Error::Conflict { .. } => Kind::ResourceBusy,
            Error::NewerFormat { .. } | Error::Unsupported(_) => Kind::Unsupported,
            Error::UnknownKeyspace(_) => Kind::NotFound,
            Error::ReadOnly => Kind::PermissionDenied,
            Error::OutOfMemory { .. } => Kind::OutOfMemory,
            _ => Kind::Other,
        };
        Self::new(kind, error)
    }
}

impl Error {
    /// Whether the disk or the user's quota is full. Make room, then call [`Db::resume`].
    ///
    /// [`Db::resume`]: crate::Db::resume
    pub fn is_disk_full(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        matches!(self.io_kind(), Some(StorageFull | QuotaExceeded))
    }

    pub(crate) fn io_kind(&self) -> Option<io::ErrorKind> {
        match self {
            Self::Io { error, .. } => Some(error.kind()),
            _ => None,
        }
    }

    #[cold]
    pub(crate) fn corruption(path: &Path, offset: u64, reason: impl Into<String>) -> Self {
        Self::Corruption { path: path.to_owned(), offset, reason: reason.into() }
    }

    /// A file that the manifest names must exist, so its absence is damage.
    pub(crate) fn missing_is_corruption(self) -> Self {
        match &self {
            Self::Io { path, error, .. } if error.kind() == io::ErrorKind::NotFound => {
                Self::corruption(path, 0, "the file is missing")
            }
            _ => self,
        }
    }

    #[cold]
    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::InvalidArgument(reason.into())
    }
}

/// Adds the operation and the path to an I/O error.
pub(crate) trait IoContext<T> {
    fn context(self, operation: &'static str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    #[inline]
    fn context(self, operation: &'static str, path: &Path) -> Result<T> {
        self.map_err(|error| Error::Io { path: path.to_owned(), operation, error: Arc::new(error) })
    }
}

/// Runs code that a user supplied, or a background job, and turns its panic into an error.
#[inline]
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        Error::Panicked(text.unwrap_or("no message").to_owned())
    })
}
