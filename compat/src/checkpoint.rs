//! Copies of a live database.

use std::path::Path;

use crate::column_family::ThreadMode;
use crate::db::{DBCommon, DBInner};
use crate::error::{Error, ErrorKind};
use crate::store::Store;

/// Makes copies of a database that open on their own.
#[derive(Debug)]
pub struct Checkpoint<'db>(&'db Store);

impl<'db> Checkpoint<'db> {
    /// Copies nothing yet.
    pub fn new<T: ThreadMode, I: DBInner>(db: &'db DBCommon<T, I>) -> Result<Self, Error> {
        Ok(Self(db.store()))
    }

    /// Makes a durable copy with every write so far at `path`, which must not exist. Tables are
    /// hard-linked where that is possible.
    pub fn create_checkpoint<P: AsRef<Path>>(&self, path: P) -> Result<(), Error> {
        let path = path.as_ref();
        if path.exists() {
            let reason = format!("Directory exists: {}", path.display());
            return Err(ErrorKind::InvalidArgument.because(reason));
        }
        Ok(self.0.db().checkpoint(path)?)
    }

    /// The same. The size does not count, since a copy never has a log and never flushes the original.
    pub fn create_checkpoint_with_log_size<P: AsRef<Path>>(
        &self,
        path: P,
        _log_size_for_flush: u64,
    ) -> Result<(), Error> {
        self.create_checkpoint(path)
    }
}
