//! The result of a salvage.

use bytes::Bytes;

use crate::error::Error;

/// What [`salvage`](crate::salvage) copied, and what it could not.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SalvageReport {
    /// The number of keys in the copy, over all keyspaces. Some may have expired.
    pub entries: u64,
    /// Outside these ranges, which may overlap, the copy holds exactly what the store held.
    pub losses: Vec<Loss>,
}

/// Keys that may be missing from a salvaged copy, show an older value, lack some merges, or be back
/// after a deletion.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Loss {
    /// The keyspace's name in the copy.
    pub keyspace: String,
    /// The first key of the range.
    pub start: Bytes,
    /// The first key after the range, or `None` if the range has no end.
    pub end: Option<Bytes>,
    /// The damage.
    pub cause: Error,
}

impl Loss {
    /// Whether `key` is in the range.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        let key = key.as_ref();
        *self.start <= *key && self.end.as_deref().is_none_or(|end| key < end)
    }
}
