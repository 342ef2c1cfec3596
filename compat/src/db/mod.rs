//! The handle of a database, and its reads and writes.

mod manage;
mod open;

use std::fmt;
use std::marker::PhantomData;

pub use self::manage::{ColumnFamilyMetaData, LiveFile, Range};
use crate::access::{DBAccess, DBPinnableSlice};
use crate::column_family::{AsColumnFamilyRef, ThreadMode};
use crate::error::{Error, Result};
use crate::options::{OptimisticTransactionOptions, ReadOptions, WriteOptions};
use crate::snapshot::SnapshotWithThreadMode;
use crate::store::Store;
use crate::transaction::Transaction;
use crate::view::View;
use crate::write_batch::{Action, WriteBatch, WriteBatchWithTransaction};

/// An open database, with or without transactions. Dropping it closes it.
pub struct DBCommon<T: ThreadMode, D: DBInner> {
    handles: T,
    store: Store,
    kind: PhantomData<fn() -> D>,
}

/// Whether a database has transactions.
pub trait DBInner {}

/// It has none.
#[derive(Debug)]
pub enum DBWithThreadModeInner {}
impl DBInner for DBWithThreadModeInner {}

/// It has optimistic ones.
#[derive(Debug)]
pub enum OptimisticTransactionDBInner {}
impl DBInner for OptimisticTransactionDBInner {}

#[cfg(not(feature = "multi-threaded-cf"))]
type DefaultMode = crate::column_family::SingleThreaded;
#[cfg(feature = "multi-threaded-cf")]
type DefaultMode = crate::column_family::MultiThreaded;

/// A database without transactions.
pub type DBWithThreadMode<T> = DBCommon<T, DBWithThreadModeInner>;
/// A database without transactions, in the thread mode that the feature `multi-threaded-cf` chooses.
pub type DB = DBWithThreadMode<DefaultMode>;
/// A database with optimistic transactions. Its files are those of any other.
pub type OptimisticTransactionDB<T = DefaultMode> = DBCommon<T, OptimisticTransactionDBInner>;

impl<T: ThreadMode, D: DBInner> DBAccess for DBCommon<T, D> {
    #[inline]
    fn view(&self) -> View<'_> {
        View::new(&self.store, None)
    }
}

/// The four forms of a single write: with or without a column family, and with or without options.
macro_rules! writes {
    (
        $(#[$doc:meta])* $action:ident, <$($generic:ident),*> (key $(, $value:ident: $type:ty)?),
        $plain:ident, $opt:ident, $cf:ident, $cf_opt:ident
    ) => {
        $(#[$doc])*
        #[inline]
        pub fn $plain<$($generic: AsRef<[u8]>),*>(&self, key: K $(, $value: $type)?) -> Result<(), Error> {
            self.$opt(key, $($value,)? &WriteOptions::default())
        }

        #[doc = concat!("[`", stringify!($plain), "`](Self::", stringify!($plain), ") with options.")]
        #[inline]
        pub fn $opt<$($generic: AsRef<[u8]>),*>(
            &self,
            key: K,
            $($value: $type,)?
            writeopts: &WriteOptions,
        ) -> Result<(), Error> {
            let value: Option<&[u8]> = None $(.or(Some($value.as_ref())))?;
            self.store.default_family().write(Action::$action, key.as_ref(), value.unwrap_or_default(), writeopts)
        }

        #[doc = concat!("[`", stringify!($plain), "`](Self::", stringify!($plain), ") in a column family.")]
        #[inline]
        pub fn $cf<$($generic: AsRef<[u8]>),*>(
            &self,
            cf: &impl AsColumnFamilyRef,
            key: K,
            $($value: $type,)?
        ) -> Result<(), Error> {
            self.$cf_opt(cf, key, $($value,)? &WriteOptions::default())
        }

        #[doc = concat!("[`", stringify!($cf), "`](Self::", stringify!($cf), ") with options.")]
        #[inline]
        pub fn $cf_opt<$($generic: AsRef<[u8]>),*>(
            &self,
            cf: &impl AsColumnFamilyRef,
            key: K,
            $($value: $type,)?
            writeopts: &WriteOptions,
        ) -> Result<(), Error> {
            let value: Option<&[u8]> = None $(.or(Some($value.as_ref())))?;
            cf.family().write(Action::$action, key.as_ref(), value.unwrap_or_default(), writeopts)
        }
    };
}

impl<T: ThreadMode, D: DBInner> DBCommon<T, D> {
    own_reads!();

    /// Holds on to all column families as they are now.
    pub fn snapshot(&self) -> SnapshotWithThreadMode<'_, Self> {
        SnapshotWithThreadMode::new(self)
    }

    /// [`multi_get`](Self::multi_get) in one column family, without copies. The keys may come in any order.
    pub fn batched_multi_get_cf<'a, K, I>(
        &self,
        cf: &impl AsColumnFamilyRef,
        keys: I,
        sorted_input: bool,
    ) -> Vec<Result<Option<DBPinnableSlice<'_>>, Error>>
    where
        K: AsRef<[u8]> + 'a + ?Sized,
        I: IntoIterator<Item = &'a K>,
    {
        self.batched_multi_get_cf_opt(cf, keys, sorted_input, &ReadOptions::DEFAULT)
    }

    /// [`batched_multi_get_cf`](Self::batched_multi_get_cf) with options.
    pub fn batched_multi_get_cf_opt<'a, K, I>(
        &self,
        cf: &impl AsColumnFamilyRef,
        keys: I,
        _sorted_input: bool,
        readopts: &ReadOptions,
    ) -> Vec<Result<Option<DBPinnableSlice<'_>>, Error>>
    where
        K: AsRef<[u8]> + 'a + ?Sized,
        I: IntoIterator<Item = &'a K>,
    {
        let keys: Vec<_> = keys.into_iter().map(K::as_ref).collect();
        let values = self.view().multi_get(cf.family(), &keys, readopts);
        values.into_iter().map(|value| Ok(value?.map(DBPinnableSlice::new))).collect()
    }

    /// Asks memtables and filters, with no I/O. `false` means that `key` has no value.
    pub fn key_may_exist<K: AsRef<[u8]>>(&self, key: K) -> bool {
        self.key_may_exist_opt(key, &ReadOptions::DEFAULT)
    }

    /// [`key_may_exist`](Self::key_may_exist) with options.
    pub fn key_may_exist_opt<K: AsRef<[u8]>>(&self, key: K, readopts: &ReadOptions) -> bool {
        self.store.db().reader(readopts.for_engine()).may_contain(key)
    }

    /// [`key_may_exist`](Self::key_may_exist) in a column family.
    pub fn key_may_exist_cf<K: AsRef<[u8]>>(&self, cf: &impl AsColumnFamilyRef, key: K) -> bool {
        self.key_may_exist_cf_opt(cf, key, &ReadOptions::DEFAULT)
    }

    /// [`key_may_exist_cf`](Self::key_may_exist_cf) with options.
    pub fn key_may_exist_cf_opt<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        readopts: &ReadOptions,
    ) -> bool {
        cf.family().keyspace().reader(readopts.for_engine()).may_contain(key)
    }

    /// [`key_may_exist_cf_opt`](Self::key_may_exist_cf_opt). RocksDB may add the value if it is at
    /// hand, and this never does.
    pub fn key_may_exist_cf_opt_value<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        readopts: &ReadOptions,
    ) -> (bool, Option<DBPinnableSlice<'static>>) {
        (self.key_may_exist_cf_opt(cf, key, readopts), None)
    }

    writes! {
        /// Sets `key` to `value`.
        Put, <K, V>(key, value: V), put, put_opt, put_cf, put_cf_opt
    }

    writes! {
        /// Hands `value` to the merge operator, without reading `key`.
        Merge, <K, V>(key, value: V), merge, merge_opt, merge_cf, merge_cf_opt
    }

    writes! {
        /// Deletes `key`, if it is there.
        Delete, <K>(key), delete, delete_opt, delete_cf, delete_cf_opt
    }

    /// Deletes the keys from `from` up to, but not including, `to`.
    pub fn delete_range_cf<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        from: K,
        to: K,
    ) -> Result<(), Error> {
        self.delete_range_cf_opt(cf, from, to, &WriteOptions::default())
    }

    /// [`delete_range_cf`](Self::delete_range_cf) with options.
    pub fn delete_range_cf_opt<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        from: K,
        to: K,
        writeopts: &WriteOptions,
    ) -> Result<(), Error> {
        cf.family().write(Action::DeleteRange, from.as_ref(), to.as_ref(), writeopts)
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }
}

macro_rules! batch_writes {
    ($batch:ty) => {
        /// Applies a batch, all or none.
        pub fn write(&self, batch: $batch) -> Result<(), Error> {
            self.write_opt(batch, &WriteOptions::default())
        }

        /// [`write`](Self::write) with options.
        pub fn write_opt(&self, batch: $batch, writeopts: &WriteOptions) -> Result<(), Error> {
            self.store.write(batch.operations(), writeopts)
        }

        /// [`write`](Self::write) past the log. A crash loses it unless it was flushed.
        pub fn write_without_wal(&self, batch: $batch) -> Result<(), Error> {
            let mut options = WriteOptions::default();
            options.disable_wal(true);
            self.write_opt(batch, &options)
        }
    };
}

impl<T: ThreadMode> DBWithThreadMode<T> {
    batch_writes!(WriteBatch);
}

impl<T: ThreadMode> OptimisticTransactionDB<T> {
    batch_writes!(WriteBatchWithTransaction<true>);

    /// Begins a transaction.
    pub fn transaction(&self) -> Transaction<'_, Self> {
        self.transaction_opt(&WriteOptions::default(), &OptimisticTransactionOptions::default())
    }

    /// Begins a transaction that commits under `writeopts`.
    pub fn transaction_opt(
        &self,
        writeopts: &WriteOptions,
        otxn_opts: &OptimisticTransactionOptions,
    ) -> Transaction<'_, Self> {
        Transaction::begin(&self.store, writeopts, otxn_opts)
    }
}

impl<T: ThreadMode, D: DBInner> fmt::Debug for DBCommon<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DB").field("path", &self.store.path()).finish()
    }
}
