//! Copies what is readable of a damaged store into a new one.

mod blocks;
mod copy;
mod entries;
mod logs;
mod plan;
mod source;

use std::path::Path;

use bytes::Bytes;

use self::plan::Plan;
use self::source::Source;
use super::options::Options;
use crate::error::{Error, Result};
use crate::fs::{Folder, StoreFile};

/// What [`salvage`] copied, and what it could not.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SalvageReport {
    /// The number of keys in the copy, over all keyspaces.
    pub entries: u64,
    /// Outside these ranges, which may overlap, the copy holds exactly what the store held.
    pub losses: Vec<Loss>,
}

/// Keys that may be missing from a salvaged copy, show an older value, or be back after a deletion.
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

/// Copies the newest readable value of every key into a new store at `destination`, a new or empty
/// folder. It changes nothing at `path`, which no writer may have open.
///
/// A damaged data block loses the keys between its neighbours, and a missing table those of its
/// range. A damaged filter, index or footer loses nothing by itself. A lost record of a log or the
/// manifest could have touched any key, so every keyspace is then reported whole. The records after
/// it are still used, and what cannot be traced to a keyspace goes into one named `lost+found`.
/// A keyspace that only the lost record named is missing from the report.
///
/// Of `options`, only the file system and the policies and extractors count.
pub fn salvage(
    path: impl AsRef<Path>,
    destination: impl AsRef<Path>,
    options: &Options,
) -> Result<SalvageReport> {
    let source = Source::lock(Folder::new(options.fs.clone(), path.as_ref())?)?;
    let plan = Plan::new(&source)?;

    let folder = Folder::new(options.fs.clone(), destination.as_ref())?;
    folder.create_empty()?;
    let _claim = folder.claim()?;
    copy::write_store(&source, plan, &folder, options).inspect_err(|_| {
        // The manifest goes first, so that what may be left is never taken for a store.
        folder.discard(StoreFile::Manifest);
        let files = folder.list().unwrap_or_default().ours;
        files.into_iter().rev().for_each(|file| folder.discard(file));
    })
}
