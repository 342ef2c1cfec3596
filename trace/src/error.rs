//! Errors, and the places that they name.

use std::{fmt, io};

/// A place in a trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of text, counted from 1.
    Line(u64),
    /// A record of a RocksDB trace.
    Record {
        /// Counted from 1, which is the trace's header.
        number: u64,
        /// The record's first byte, counted from 0 after decompression.
        offset: u64,
    },
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Record { number, offset } => write!(f, "record {number} at offset {offset}"),
        }
    }
}

/// Why a trace cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input cannot be opened, or its first bytes cannot be read.
    #[error("cannot read the trace: {0}")]
    Open(#[source] io::Error),
    /// Reading or decompressing failed.
    #[error("{place}: {source}")]
    #[non_exhaustive]
    Io {
        /// How far the trace had been read.
        place: Place,
        /// The cause.
        source: io::Error,
    },
    /// The trace breaks its format, or a limit.
    #[error("{place}: {problem}")]
    Malformed {
        /// Where.
        place: Place,
        /// What is wrong there.
        problem: String,
    },
    /// The input is in no format that this crate reads, or the options do not fit it.
    #[error("{0}")]
    Unsupported(String),
}

impl Error {
    /// Where in the trace the error is, unless it concerns the whole.
    pub fn place(&self) -> Option<Place> {
        match self {
            Self::Io { place, .. } | Self::Malformed { place, .. } => Some(*place),
            Self::Open(_) | Self::Unsupported(_) => None,
        }
    }
}

/// An error that does not know its place yet.
#[derive(Debug)]
pub(crate) enum Fault {
    Io(io::Error),
    Malformed(String),
}

impl Fault {
    pub(crate) fn at(self, place: Place) -> Error {
        match self {
            Self::Io(source) => Error::Io { place, source },
            Self::Malformed(problem) => Error::Malformed { place, problem },
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

pub(crate) fn malformed<T>(problem: impl Into<String>) -> Result<T, Fault> {
    Err(Fault::Malformed(problem.into()))
}

pub(crate) fn check_key_length(bytes: usize) -> Result<(), Fault> {
    if bytes > crate::MAX_KEY_BYTES {
        return malformed(format!(
            "a key has {bytes} bytes; the limit is {}",
            crate::MAX_KEY_BYTES
        ));
    }
    Ok(())
}

/// The start of `text` in quotes, for a message.
pub(crate) fn excerpt(text: &[u8]) -> String {
    const SHOWN_BYTES: usize = 60;
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN_BYTES)]);
    format!("{shown:?}{}", if text.len() > SHOWN_BYTES { "..." } else { "" })
}
