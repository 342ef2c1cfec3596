//! Optimistic transactions.

use std::fmt;
use std::marker::PhantomData;
use std::panic::RefUnwindSafe;

use parking_lot::Mutex;

use crate::access::{DBAccess, DBPinnableSlice};
use crate::column_family::AsColumnFamilyRef;
use crate::error::{Error, Result};
use crate::family::Family;
use crate::options::{OptimisticTransactionOptions, ReadOptions, WriteOptions};
use crate::pending::Pending;
use crate::snapshot::SnapshotWithThreadMode;
use crate::store::Store;
use crate::view::View;
use crate::write_batch::{Action, Operation, WriteBatchWithTransaction};

/// Writes that take effect together, unless another write gets to one of their keys first.
///
/// It reads the present, with its own writes on top. The commit checks only the keys that it wrote
/// or read for update: each from when it first touched that key, or from its
/// [snapshot](OptimisticTransactionOptions::set_snapshot). Dropping it discards its writes.
pub struct Transaction<'db, DB> {
    store: &'db Store,
    pending: Mutex<Pending>,
    options: fusekv::WriteOptions,
    db: PhantomData<fn() -> DB>,
}

// The program's code never runs under the lock.
impl<DB> RefUnwindSafe for Transaction<'_, DB> {}

impl<DB> DBAccess for Transaction<'_, DB> {
    fn view(&self) -> View<'_> {
        View::new(self.store, Some(&self.pending))
    }
}

impl<'db, DB> Transaction<'db, DB> {
    pub(crate) fn begin(
        store: &'db Store,
        writes: &WriteOptions,
        options: &OptimisticTransactionOptions,
    ) -> Self {
        let pending = Mutex::new(Pending::begin(store.db(), options.has_snapshot));
        Self { store, pending, options: writes.engine, db: PhantomData }
    }

    /// Applies its writes, all or none. A conflict is [`ErrorKind::Busy`](crate::ErrorKind::Busy).
    pub fn commit(self) -> Result<(), Error> {
        self.pending.into_inner().commit(self.options)
    }

    /// Forgets its writes, its savepoints and the keys that it read for update. It stays usable.
    pub fn rollback(&self) -> Result<(), Error> {
        self.pending.lock().rollback(self.store.db());
        Ok(())
    }

    /// Marks the place for a [rollback](Self::rollback_to_savepoint). Savepoints nest.
    pub fn set_savepoint(&self) {
        self.pending.lock().set_savepoint();
    }

    /// Forgets the writes and the reads for update since the last savepoint, and removes that.
    pub fn rollback_to_savepoint(&self) -> Result<(), Error> {
        self.pending.lock().rollback_to_savepoint()
    }

    /// Its snapshot. If it has none, the result reads the present.
    pub fn snapshot(&self) -> SnapshotWithThreadMode<'_, Self> {
        SnapshotWithThreadMode::new(self)
    }

    own_reads!();

    /// Reads `key`, and has the commit check it. Nothing is locked, so `exclusive` does not count.
    pub fn get_for_update<K: AsRef<[u8]>>(
        &self,
        key: K,
        exclusive: bool,
    ) -> Result<Option<Vec<u8>>, Error> {
        self.get_for_update_opt(key, exclusive, &ReadOptions::DEFAULT)
    }

    /// [`get_for_update`](Self::get_for_update) with options.
    pub fn get_for_update_opt<K: AsRef<[u8]>>(
        &self,
        key: K,
        _exclusive: bool,
        opts: &ReadOptions,
    ) -> Result<Option<Vec<u8>>, Error> {
        self.get_opt(self.watched(self.store.default_family(), key.as_ref()), opts)
    }

    /// [`get_for_update`](Self::get_for_update) in a column family.
    pub fn get_for_update_cf<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        exclusive: bool,
    ) -> Result<Option<Vec<u8>>, Error> {
        self.get_for_update_cf_opt(cf, key, exclusive, &ReadOptions::DEFAULT)
    }

    /// [`get_for_update_cf`](Self::get_for_update_cf) with options.
    pub fn get_for_update_cf_opt<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        _exclusive: bool,
        opts: &ReadOptions,
    ) -> Result<Option<Vec<u8>>, Error> {
        self.get_cf_opt(cf, self.watched(cf.family(), key.as_ref()), opts)
    }

    /// [`get_for_update`](Self::get_for_update) without a copy.
    pub fn get_pinned_for_update<K: AsRef<[u8]>>(
        &self,
        key: K,
        exclusive: bool,
    ) -> Result<Option<DBPinnableSlice<'_>>, Error> {
        self.get_pinned_for_update_opt(key, exclusive, &ReadOptions::DEFAULT)
    }

    /// [`get_pinned_for_update`](Self::get_pinned_for_update) with options.
    pub fn get_pinned_for_update_opt<K: AsRef<[u8]>>(
        &self,
        key: K,
        _exclusive: bool,
        opts: &ReadOptions,
    ) -> Result<Option<DBPinnableSlice<'_>>, Error> {
        self.get_pinned_opt(self.watched(self.store.default_family(), key.as_ref()), opts)
    }

    /// [`get_pinned_for_update`](Self::get_pinned_for_update) in a column family.
    pub fn get_pinned_for_update_cf<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        exclusive: bool,
    ) -> Result<Option<DBPinnableSlice<'_>>, Error> {
        self.get_pinned_for_update_cf_opt(cf, key, exclusive, &ReadOptions::DEFAULT)
    }

    /// [`get_pinned_for_update_cf`](Self::get_pinned_for_update_cf) with options.
    pub fn get_pinned_for_update_cf_opt<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        _exclusive: bool,
        opts: &ReadOptions,
    ) -> Result<Option<DBPinnableSlice<'_>>, Error> {
        self.get_pinned_cf_opt(cf, self.watched(cf.family(), key.as_ref()), opts)
    }

    /// Sets `key` to `value`.
    pub fn put<K: AsRef<[u8]>, V: AsRef<[u8]>>(&self, key: K, value: V) -> Result<(), Error> {
        self.write(self.store.default_family(), Action::Put, key.as_ref(), value.as_ref())
    }

    /// [`put`](Self::put) in a column family.
    pub fn put_cf<K: AsRef<[u8]>, V: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        value: V,
    ) -> Result<(), Error> {
        self.write(cf.family(), Action::Put, key.as_ref(), value.as_ref())
    }

    /// Hands `value` to the merge operator. The commit checks the key, as for a put.
    pub fn merge<K: AsRef<[u8]>, V: AsRef<[u8]>>(&self, key: K, value: V) -> Result<(), Error> {
        self.write(self.store.default_family(), Action::Merge, key.as_ref(), value.as_ref())
    }

    /// [`merge`](Self::merge) in a column family.
    pub fn merge_cf<K: AsRef<[u8]>, V: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        value: V,
    ) -> Result<(), Error> {
        self.write(cf.family(), Action::Merge, key.as_ref(), value.as_ref())
    }

    /// Deletes `key`.
    pub fn delete<K: AsRef<[u8]>>(&self, key: K) -> Result<(), Error> {
        self.write(self.store.default_family(), Action::Delete, key.as_ref(), &[])
    }

    /// [`delete`](Self::delete) in a column family.
    pub fn delete_cf<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
    ) -> Result<(), Error> {
        self.write(cf.family(), Action::Delete, key.as_ref(), &[])
    }

    /// A copy of its writes so far.
    pub fn get_writebatch(&self) -> WriteBatchWithTransaction<true> {
        WriteBatchWithTransaction::from_data(self.pending.lock().written().data())
    }

    /// Makes the writes of `writebatch` in this transaction.
    pub fn rebuild_from_writebatch(
        &self,
        writebatch: &WriteBatchWithTransaction<true>,
    ) -> Result<(), Error> {
        writebatch.operations().try_for_each(|operation| {
            let Operation { action, family, key, value } = operation?;
            self.write(&*self.store.family(family)?, action, key, value)
        })
    }

    fn write(&self, family: &Family, action: Action, key: &[u8], value: &[u8]) -> Result<()> {
        self.pending.lock().write(self.store.db(), family, action, key, value)
    }

    /// The watch comes before the read, so that no write falls between them unnoticed.
    fn watched<'k>(&self, family: &Family, key: &'k [u8]) -> &'k [u8] {
        self.pending.lock().watch(self.store.db(), family, key);
        key
    }
}

impl<DB> fmt::Debug for Transaction<'_, DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let writes = self.pending.lock().written().len();
        f.debug_struct("Transaction").field("writes", &writes).finish_non_exhaustive()
    }
}
