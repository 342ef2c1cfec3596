//! The public table writer.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::builder::TableBuilder;
use super::options::TableOptions;
use super::properties::TableProperties;
use crate::entry::{Trailer, check_sizes};
use crate::error::{Error, IoContext, Result};
use crate::fs::{FileSystem, OutputFile};

/// Writes one table from keys in strictly ascending order.
///
/// Dropping the writer before [`finish`](Self::finish) succeeds removes the file.
pub struct TableWriter {
    /// After an I/O error the file has a gap, so the error replaces the builder.
    builder: Result<TableBuilder>,
    fs: Arc<dyn FileSystem>,
    path: PathBuf,
    is_finished: bool,
}

impl TableWriter {
    /// Creates the file at `path`, which must not exist.
    pub fn create(path: impl AsRef<Path>, options: &TableOptions) -> Result<Self> {
        options.check()?;
        let path = std::path::absolute(&path).context("resolve", path.as_ref())?;
        let builder = TableBuilder::new(OutputFile::create(&*options.fs, &path)?, options);
        Ok(Self { builder: Ok(builder), fs: options.fs.clone(), path, is_finished: false })
    }

    /// Adds a key with its value. A key that is too long or out of order is refused, and the
    /// writer stays usable.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.add(key.as_ref(), Trailer::put(0), value.as_ref())
    }

    /// Adds a tombstone, which deletes `key` in a store that ingests the table.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.add(key.as_ref(), Trailer::delete(0), &[])
    }

    /// About how large the file is so far, without its index and filter.
    pub fn file_size(&self) -> u64 {
        self.builder.as_ref().map_or(0, TableBuilder::data_bytes)
    }

    /// Completes the file and makes it durable.
    pub fn finish(mut self) -> Result<TableProperties> {
        let properties = std::mem::replace(&mut self.builder, Err(Error::Closed))?.finish()?;
        if let Some(folder) = self.path.parent() {
            self.fs.sync_dir(folder).context("sync", folder)?;
        }
        self.is_finished = true;
        Ok(properties)
    }

    fn add(&mut self, key: &[u8], trailer: Trailer, value: &[u8]) -> Result<()> {
        check_sizes(key, value)?;
        let builder = self.builder.as_mut().map_err(|error| error.clone())?;
        if let Some(last) = builder.last_key().filter(|last| *last >= key) {
            let (key, last) = (key.escape_ascii(), last.escape_ascii());
            return Err(Error::invalid(format!(
                "table keys must be strictly ascending, but \"{key}\" follows \"{last}\""
            )));
        }
        builder.add(key, trailer, value).inspect_err(|error| self.builder = Err(error.clone()))
    }
}

impl Drop for TableWriter {
    fn drop(&mut self) {
        if !self.is_finished {
            // If the removal fails, the file has no footer, so no reader takes it for a table.
            let _ = self.fs.remove_file(&self.path);
        }
    }
}

impl fmt::Debug for TableWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableWriter").field("path", &self.path).finish_non_exhaustive()
    }
}
