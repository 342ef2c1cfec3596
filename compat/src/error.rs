//! Errors, with the kinds and the first words that RocksDB gives them.

use std::path::Path;
use std::{fmt, io};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// RocksDB's classes of failure.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ErrorKind {
    /// There is no savepoint to roll back to.
    NotFound,
    /// A file or a batch is damaged, or a merge operator failed.
    Corruption,
    /// The call does not apply, such as a write to a read-only database.
    NotSupported,
    /// An argument is out of range, or does not fit the database.
    InvalidArgument,
    /// The file system failed, or another handle holds the lock.
    IOError,
    /// Never returned.
    MergeInProgress,
    /// Never returned.
    Incomplete,
    /// The database is closing.
    ShutdownInProgress,
    /// Never returned.
    TimedOut,
    /// Memory ran out, a job panicked, or a wait was given up.
    Aborted,
    /// A transaction conflicts with another write.
    Busy,
    /// Never returned.
    Expired,
    /// A secondary must catch up before it reads again.
    TryAgain,
    /// Never returned.
    CompactionTooLarge,
    /// The column family has been dropped.
    ColumnFamilyDropped,
    /// The `rocksdb` crate gives this failure no class.
    Unknown,
}

impl ErrorKind {
    /// Programs match on these words.
    fn heading(&self) -> &'static str {
        match self {
            Self::NotFound => "NotFound: ",
            Self::Corruption => "Corruption: ",
            Self::NotSupported => "Not implemented: ",
            Self::InvalidArgument => "Invalid argument: ",
            Self::IOError => "IO error: ",
            Self::MergeInProgress => "Merge in progress: ",
            Self::Incomplete => "Result incomplete: ",
            Self::ShutdownInProgress => "Shutdown in progress: ",
            Self::TimedOut => "Operation timed out: ",
            Self::Aborted => "Operation aborted: ",
            Self::Busy => "Resource busy: ",
            Self::Expired => "Operation expired: ",
            Self::TryAgain => "Operation failed. Try again.: ",
            Self::CompactionTooLarge => "Compaction too large: ",
            Self::ColumnFamilyDropped => "Column family dropped: ",
            Self::Unknown => "",
        }
    }

    #[cold]
    pub(crate) fn because(self, reason: impl fmt::Display) -> Error {
        Error(Box::new(Failure { message: format!("{}{reason}", self.heading()), kind: self }))
    }
}

/// Why a call failed.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<Failure>);

#[derive(Clone, PartialEq, Eq)]
struct Failure {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind.clone()
    }

    /// The message.
    pub fn into_string(self) -> String {
        self.0.message
    }

    #[cold]
    pub(crate) fn io(operation: &str, path: &Path, error: &io::Error) -> Self {
        ErrorKind::IOError.because(format_args!("cannot {operation} {}: {error}", path.display()))
    }

    #[cold]
    pub(crate) fn in_use(folder: &Path) -> Self {
        let lock = folder.join("LOCK");
        ErrorKind::IOError.because(format_args!(
            "{}: the lock is held by another process or handle",
            lock.display()
        ))
    }
}

impl From<fusekv::Error> for Error {
    #[cold]
    fn from(error: fusekv::Error) -> Self {
        use fusekv::Error as Engine;
        let kind = match &error {
            Engine::StoreInUse { path, .. } => return Self::in_use(path),
            Engine::MergeFailed { key, cause, .. } => {
                return ErrorKind::Corruption.because(format_args!(
                    "Merge operator failed on the key \"{}\": {cause}",
                    key.escape_ascii()
                ));
            }
            Engine::Io { .. } | Engine::NotAStore { .. } => ErrorKind::IOError,
            Engine::Corruption { .. } => ErrorKind::Corruption,
            Engine::KeyTooLarge { .. }
            | Engine::ValueTooLarge { .. }
            | Engine::BatchTooLarge { .. }
            | Engine::InvalidArgument(_)
            | Engine::UnknownKeyspace(_)
            | Engine::NoMergeOperator { .. } => ErrorKind::InvalidArgument,
            Engine::ReadOnly | Engine::Unsupported(_) | Engine::NewerFormat { .. } => {
                ErrorKind::NotSupported
            }
            Engine::Closed => ErrorKind::ShutdownInProgress,
            Engine::Conflict { .. } => ErrorKind::Busy,
            Engine::OutOfDate { .. } => ErrorKind::TryAgain,
            _ => ErrorKind::Aborted,
        };
        kind.because(error)
    }
}

impl AsRef<str> for Error {
    fn as_ref(&self) -> &str {
        &self.0.message
    }
}

impl From<Error> for String {
    fn from(error: Error) -> Self {
        error.into_string()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.message.fmt(f)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error").field("message", &self.0.message).finish()
    }
}

impl std::error::Error for Error {}

/// Adds the operation and the path to an I/O error.
pub(crate) trait IoContext<T> {
    fn context(self, operation: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn context(self, operation: &str, path: &Path) -> Result<T> {
        self.map_err(|error| Error::io(operation, path, &error))
    }
}
