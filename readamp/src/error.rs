//! Why an experiment or a replay gave no report.

use std::io;
use std::path::{Path, PathBuf};

use crate::Report;

/// Why an experiment or a replay gave no report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range.
    #[error("{0}")]
    InvalidSetting(String),
    /// A miss lies between two stored keys, so an experiment takes three keys at least.
    #[error(
        "at least 3 distinct keys are needed, to look for one between two others; got {distinct}"
    )]
    #[non_exhaustive]
    TooFewKeys {
        /// The keys that there are, repeats not counted.
        distinct: usize,
    },
    /// The progress callback asked to stop.
    #[error("cancelled")]
    Cancelled,
    /// A temporary folder could not be made or cleared.
    #[error("cannot use {} for temporary stores: {source}", path.display())]
    #[non_exhaustive]
    Scratch {
        /// The folder.
        path: PathBuf,
        /// What the operating system said.
        source: io::Error,
    },
    /// A temporary store failed, or refused a table whose filter hides one of its keys.
    #[error(transparent)]
    Store(#[from] fusekv::Error),
    /// A filter in memory hid stored keys: its policy loses data.
    #[error("filter {filter} answered \"absent\" for {count} stored keys")]
    #[non_exhaustive]
    FalseNegatives {
        /// The first row in which it happened.
        filter: String,
        /// The keys that were hidden in that row.
        count: u64,
        /// All that was measured.
        report: Box<Report>,
    },
    /// A lookup returned a value that was never stored under its key.
    #[error("the store returned a wrong value for the key \"{}\"", key.escape_ascii())]
    #[non_exhaustive]
    WrongAnswer {
        /// The key that was looked up.
        key: Vec<u8>,
    },
    /// A scan found other rows than the store was given.
    #[error("a scan from \"{}\" found {found} rows where {stored} were stored", start.escape_ascii())]
    #[non_exhaustive]
    WrongScan {
        /// Its lower bound.
        start: Vec<u8>,
        /// The rows that it found.
        found: usize,
        /// The rows that it should have found.
        stored: usize,
    },
    /// A trace cannot be read, or holds what no store takes.
    #[error(transparent)]
    Trace(#[from] fusekv_trace::Error),
    /// A trace has no operations.
    #[error("the trace has no operations")]
    EmptyTrace,
    /// The plot could not be drawn.
    #[error("cannot draw the plot: {0}")]
    Plot(String),
}

impl Error {
    pub(crate) fn scratch(path: &Path) -> impl FnOnce(io::Error) -> Self {
        let path = path.to_owned();
        |source| Self::Scratch { path, source }
    }
}
