//! Why a filter could not be built or opened.

/// Why a filter could not be built or opened.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FilterError {
    /// The stored bytes are not a filter of this kind.
    #[error("malformed filter: {0}")]
    Malformed(String),
    /// The stored bytes come from a newer release.
    #[error("filter format {0} is newer than this release reads")]
    UnsupportedVersion(u32),
    /// A width, rate or number of bits is out of range.
    #[error("invalid filter size: {0}")]
    InvalidSize(String),
    /// The builder could not make a filter of its keys.
    #[error("cannot build the filter: {0}")]
    Build(String),
    /// The text names no [`ScanShape`](crate::ScanShape).
    #[error("{0:?} is not a scan shape such as bytes:8, bits:117 or delimiter:/:2")]
    InvalidShape(String),
}

impl FilterError {
    #[cold]
    pub(crate) fn malformed(reason: &str) -> Self {
        Self::Malformed(reason.to_owned())
    }
}
