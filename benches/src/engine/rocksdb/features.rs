//! RocksDB's keyspaces, snapshots and transactions.

use std::path::Path;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result, bail};
use rocksdb::checkpoint::Checkpoint;
use rocksdb::{
    ColumnFamily, DBAccess, DBRawIteratorWithThreadMode, DEFAULT_COLUMN_FAMILY_NAME, ErrorKind,
    OptimisticTransactionDB, OptimisticTransactionOptions, ReadOptions, Snapshot, WriteBatch,
};

use super::{Handle, Rocks, on_either};
use crate::engine::{Cursor, Entry, Features, Move, Transaction};

impl Features for Rocks {
    const HIDES_EXPIRED: bool = false;
    type Keyspace = ColumnFamily;
    type Snapshot<'a> = Snapshot<'a>;

    fn create_keyspace(&mut self, number: u64) -> Result<()> {
        let Handle::Plain(db) = &mut self.handle else { bail!("not a plain store") };
        Ok(db.create_cf(number.to_string(), &self.options)?)
    }

    fn drop_keyspace(&mut self, number: u64) -> Result<()> {
        let Handle::Plain(db) = &mut self.handle else { bail!("not a plain store") };
        Ok(db.drop_cf(&number.to_string())?)
    }

    fn keyspace(&self, number: Option<u64>) -> Result<&ColumnFamily> {
        let name = number.map(|number| number.to_string());
        let name = name.as_deref().unwrap_or(DEFAULT_COLUMN_FAMILY_NAME);
        on_either!(self, db => db.cf_handle(name)).context("no such keyspace")
    }

    fn put_across<'a>(
        &self,
        entries: impl IntoIterator<Item = (&'a ColumnFamily, impl Entry)>,
    ) -> Result<()> {
        let mut batch = WriteBatch::default();
        for (family, entry) in entries {
            let (key, value) = entry.parts();
            batch.put_cf(family, key, value);
        }
        Ok(self.plain()?.write_opt(batch, &self.write)?)
    }

    fn get_in(&self, family: &ColumnFamily, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(self.plain()?.get_pinned_cf_opt(family, key, &self.read)?)
    }

    fn compact(&self, family: &ColumnFamily) -> Result<()> {
        self.plain().map(|db| db.compact_range_cf(family, None::<&[u8]>, None::<&[u8]>))
    }

    fn delete_range(&self, start: &[u8], end: &[u8]) -> Result<()> {
        Ok(self.plain()?.delete_range_cf_opt(self.keyspace(None)?, start, end, &self.write)?)
    }

    fn snapshot(&self) -> Result<Snapshot<'_>> {
        Ok(self.plain()?.snapshot())
    }

    fn get_at(&self, snapshot: &Snapshot<'_>, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(snapshot.get(key)?)
    }

    fn cursor(&self) -> Result<impl Cursor> {
        Ok(self.plain()?.raw_iterator())
    }

    fn transaction(&self) -> Result<impl Transaction> {
        let Handle::Optimistic(db) = &self.handle else { bail!("not open for transactions") };
        Ok((db.transaction_opt(&self.write, &OptimisticTransactionOptions::default()), &self.read))
    }

    fn set_tick(&self, tick: u64) {
        self.tick.store(tick, Ordering::Relaxed);
    }

    fn checkpoint(&self, folder: &Path) -> Result<()> {
        Ok(Checkpoint::new(self.plain()?)?.create_checkpoint(folder)?)
    }

    fn catch_up(&self) -> Result<()> {
        Ok(self.plain()?.try_catch_up_with_primary()?)
    }
}

impl<D: DBAccess> Cursor for DBRawIteratorWithThreadMode<'_, D> {
    fn go(&mut self, to: Move<'_>) -> Result<Option<(&[u8], &[u8])>> {
        match to {
            Move::First => self.seek_to_first(),
            Move::Last => self.seek_to_last(),
            Move::Seek(key) => self.seek(key),
            Move::Next => self.next(),
            Move::Previous => self.prev(),
        }
        self.status()?;
        Ok(self.item())
    }
}

impl Transaction for (rocksdb::Transaction<'_, OptimisticTransactionDB>, &ReadOptions) {
    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(self.0.get_pinned_for_update_opt(key, true, self.1)?)
    }

    fn cursor(&self) -> impl Cursor {
        self.0.raw_iterator()
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.0.put(key, value)?)
    }

    fn commit(self) -> Result<bool> {
        match self.0.commit() {
            Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::TryAgain) => {
                Ok(false)
            }
            outcome => Ok(outcome.map(|()| true)?),
        }
    }
}
