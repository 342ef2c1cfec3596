//! A transaction's writes, and the keys that its commit checks.
//!
//! RocksDB checks only the keys that are written or read for update, each from when the transaction
//! first touched it, or from its snapshot. The engine's watches say exactly that.

use fusekv::{Db, MAX_KEY_BYTES, MAX_VALUE_BYTES, Snapshot};

use crate::error::{ErrorKind, Result};
use crate::family::Family;
use crate::write_batch::{Action, WriteBatchWithTransaction};

#[derive(Debug)]
pub(crate) struct Pending {
    engine: fusekv::Transaction,
    /// The same writes, as the program may ask for them.
    written: WriteBatchWithTransaction<true>,
    /// The operations and bytes of `written` at each.
    savepoints: Vec<(usize, usize)>,
    /// What keys are watched from.
    since: Snapshot,
    has_snapshot: bool,
    /// Grows with each change to the writes.
    version: u64,
}

impl Pending {
    pub(crate) fn begin(db: &Db, has_snapshot: bool) -> Self {
        let (engine, (written, savepoints, version)) = (db.transaction(), Default::default());
        Self {
            since: engine.snapshot().clone(),
            engine,
            written,
            savepoints,
            has_snapshot,
            version,
        }
    }

    pub(crate) fn batch(&self) -> &fusekv::WriteBatch {
        self.engine.batch()
    }

    pub(crate) fn written(&self) -> &WriteBatchWithTransaction<true> {
        &self.written
    }

    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    pub(crate) fn snapshot(&self) -> Option<Snapshot> {
        self.has_snapshot.then(|| self.since.clone())
    }

    pub(crate) fn watch(&mut self, db: &Db, family: &Family, key: &[u8]) {
        if !self.has_snapshot {
            let now = db.snapshot();
            // Keys share a snapshot for as long as nobody writes.
            if now.sequence() != self.since.sequence() {
                self.since = now;
            }
        }
        self.engine.watch(family.keyspace(), key, &self.since);
    }

    pub(crate) fn write(
        &mut self,
        db: &Db,
        family: &Family,
        action: Action,
        key: &[u8],
        value: &[u8],
    ) -> Result<()> {
        // The engine would say so only at the commit, and fail every read until then.
        if key.len() > MAX_KEY_BYTES || value.len() > MAX_VALUE_BYTES {
            return Err(ErrorKind::InvalidArgument.because(format_args!(
                "a key of {} bytes with a value of {} is over the limits of {MAX_KEY_BYTES} and \
                 {MAX_VALUE_BYTES}",
                key.len(),
                value.len()
            )));
        }
        let keyspace = family.keyspace();
        match action {
            Action::Put => self.engine.put(keyspace, key, value),
            Action::Merge => self.engine.merge(keyspace, key, value),
            Action::Delete | Action::SingleDelete => self.engine.delete(keyspace, key),
            Action::DeleteRange => {
                return Err(
                    ErrorKind::InvalidArgument.because("a transaction cannot delete ranges")
                );
            }
        };
        self.watch(db, family, key);
        self.written.add(action, keyspace.id(), key, value);
        self.version += 1;
        Ok(())
    }

    pub(crate) fn set_savepoint(&mut self) {
        self.engine.set_savepoint();
        self.savepoints.push((self.written.len(), self.written.size_in_bytes()));
    }

    pub(crate) fn rollback_to_savepoint(&mut self) -> Result<()> {
        let savepoint = self.savepoints.pop();
        let (len, bytes) =
            savepoint.ok_or_else(|| ErrorKind::NotFound.because("there is no savepoint"))?;
        self.written.truncate(len, bytes);
        self.version += 1;
        Ok(self.engine.rollback_to_savepoint()?)
    }

    /// The snapshot stays.
    pub(crate) fn rollback(&mut self, db: &Db) {
        self.engine = db.transaction();
        self.written.clear();
        self.savepoints.clear();
        self.version += 1;
    }

    pub(crate) fn commit(self, options: fusekv::WriteOptions) -> Result<()> {
        Ok(self.engine.commit_with(options)?)
    }
}
