//! Optimistic transactions.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::batch::WriteBatch;
use super::keyspace::Keyspace;
use super::read_set::{ReadSet, check_unchanged};
use super::reader::{ReadOptions, Reader};
use super::snapshot::Snapshot;
use crate::error::{Error, Result};
use crate::key::KeyRange;
use crate::options::WriteOptions;
use crate::store::Store;
use crate::versions::tree::Tree;

/// Reads and writes over any keyspaces, which take effect as if no other writer ran meanwhile.
/// [`Db::transact`](crate::Db::transact) runs one until it commits, up to 1,000 times.
///
/// It reads a snapshot from when it began, with its own writes on top. It takes no lock: the commit
/// fails with [`Error::Conflict`] if any write, in a transaction or not, has since touched a key
/// that it read or a range that it scanned, or if a value that it read has expired. A scan counts as
/// far as it was followed. One that only reads, and watches nothing, always commits. A range
/// deletion or an expired write that leaves its keys as they were when the transaction began may
/// pass unnoticed. Dropping it discards its writes.
///
/// As in a batch, an operation that is refused makes the commit fail.
#[must_use]
pub struct Transaction {
    store: Arc<Store>,
    snapshot: Snapshot,
    batch: WriteBatch,
    reads: ReadSet,
    watched: Vec<(Arc<Tree>, KeyRange, Snapshot)>,
    /// How many keys were watched at each savepoint.
    savepoints: Vec<usize>,
    checks_writes: bool,
}

impl Transaction {
    pub(super) fn begin(store: &Arc<Store>) -> Self {
        let (batch, reads, watched, savepoints, checks_writes) = Default::default();
        Self {
            snapshot: Snapshot::of(store),
            store: store.clone(),
            batch,
            reads,
            watched,
            savepoints,
            checks_writes,
        }
    }

    /// The value of `key`.
    pub fn get(&self, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.reader(keyspace).get(key)
    }

    /// All the reads of a keyspace: scans, multi-gets and so on.
    pub fn reader<'a>(&'a self, keyspace: &'a Keyspace) -> Reader<'a> {
        self.untracked(keyspace).tracked_by(&self.reads)
    }

    /// The same reads, which the commit does not check.
    pub fn untracked<'a>(&self, keyspace: &'a Keyspace) -> Reader<'a> {
        self.batch.reader(keyspace, ReadOptions::default().snapshot(&self.snapshot))
    }

    /// See [`WriteBatch::put`].
    pub fn put(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> &mut Self {
        self.batch.put(keyspace, key, value);
        self
    }

    /// See [`WriteBatch::put_with_ttl`].
    pub fn put_with_ttl(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Duration,
    ) -> &mut Self {
        self.batch.put_with_ttl(keyspace, key, value, ttl);
        self
    }

    /// See [`WriteBatch::merge`]. It reads nothing, so two that merge into one key do not conflict.
    pub fn merge(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        operand: impl AsRef<[u8]>,
    ) -> &mut Self {
        self.batch.merge(keyspace, key, operand);
        self
    }

    /// See [`WriteBatch::delete`].
    pub fn delete(&mut self, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> &mut Self {
        self.batch.delete(keyspace, key);
        self
    }

    /// See [`WriteBatch::delete_range`].
    pub fn delete_range(
        &mut self,
        keyspace: &Keyspace,
        start: impl AsRef<[u8]>,
        end: impl AsRef<[u8]>,
    ) -> &mut Self {
        self.batch.delete_range(keyspace, start, end);
        self
    }

    /// See [`WriteBatch::delete_from`].
    pub fn delete_from(&mut self, keyspace: &Keyspace, start: impl AsRef<[u8]>) -> &mut Self {
        self.batch.delete_from(keyspace, start);
        self
    }

    /// Also fails the commit if another write has touched what this one writes. With
    /// [untracked](Self::untracked) reads, that is snapshot isolation.
    pub fn check_written_keys(&mut self) -> &mut Self {
        self.checks_writes = true;
        self
    }

    /// Fails the commit if `key` is written after `since`, even if this transaction writes nothing.
    pub fn watch(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        since: &Snapshot,
    ) -> &mut Self {
        self.watched.push((keyspace.tree.clone(), KeyRange::only(key.as_ref()), since.clone()));
        self
    }

    /// What it reads.
    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// What it has written. [`WriteBatch::reader`] reads that on top of any other moment.
    pub fn batch(&self) -> &WriteBatch {
        &self.batch
    }

    /// See [`WriteBatch::set_savepoint`].
    pub fn set_savepoint(&mut self) {
        self.batch.set_savepoint();
        self.savepoints.push(self.watched.len());
    }

    /// Undoes the writes and the watches since the last savepoint, and removes that. The reads since
    /// are still checked.
    pub fn rollback_to_savepoint(&mut self) -> Result<()> {
        self.batch.rollback_to_savepoint()?;
        self.watched.truncate(self.savepoints.pop().unwrap_or(0));
        Ok(())
    }

    /// See [`WriteBatch::release_savepoint`].
    pub fn release_savepoint(&mut self) -> Result<()> {
        self.savepoints.pop();
        self.batch.release_savepoint()
    }

    /// Applies its writes, all or none.
    pub fn commit(self) -> Result<()> {
        self.commit_with(WriteOptions::default())
    }

    /// The same, under `options`. A synced commit makes what was read durable too.
    pub fn commit_with(self, options: WriteOptions) -> Result<()> {
        if self.batch.is_empty() && self.watched.is_empty() && !options.sync {
            return Ok(());
        }
        let (shares, operations) = self.batch.contents(&self.store)?;
        let mut write = self.store.write().begin(&shares, options)?;
        let (snapshots, since) = (self.store.env().snapshots(), self.snapshot.sequence());
        if !self.batch.is_empty() {
            self.reads.check(since, || write.time())?;
            if self.checks_writes {
                self.batch
                    .written()
                    .try_for_each(|(tree, keys)| check_unchanged(tree, &keys, since))?;
            }
        }
        for (tree, keys, since) in &self.watched {
            self.store.check_owns(tree)?;
            check_unchanged(tree, keys, snapshots.moment_of(&since.pin)?.sequence)?;
        }
        write.commit(&shares, operations, options)
    }

    /// Runs `work` and commits, until that meets no conflict.
    pub(super) fn retry<T, E: From<Error>>(
        store: &Arc<Store>,
        options: WriteOptions,
        mut work: impl FnMut(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        const MAX_TRIES: u32 = 1000;
        const TRIES_WITHOUT_WAIT: u32 = 3;
        let mut tries = 0;
        loop {
            let mut transaction = Self::begin(store);
            let (outcome, sequence) = (work(&mut transaction)?, transaction.snapshot.sequence());
            tries += 1;
            match transaction.commit_with(options) {
                Err(Error::Conflict { .. }) if tries < MAX_TRIES => {}
                committed => return Ok(committed.map(|()| outcome)?),
            }
            if let Some(waits) = tries.checked_sub(TRIES_WITHOUT_WAIT) {
                // Rivals wait for different times, up to a few milliseconds.
                let lot = fusekv_filter::hash_key(&sequence.to_le_bytes());
                std::thread::sleep(Duration::from_micros(lot % (16 << waits.min(8))));
            }
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Transaction");
        fields
            .field("snapshot", &self.snapshot)
            .field("writes", &self.batch.len())
            .finish_non_exhaustive()
    }
}
