//! The reads that a database and a transaction have in common.

use std::marker::PhantomData;
use std::ops::Deref;

use fusekv::Bytes;

use crate::column_family::AsColumnFamilyRef;
use crate::error::{Error, Result};
use crate::options::ReadOptions;
use crate::view::View;

/// A value that shares its memory with the cache where it can.
#[derive(Debug)]
pub struct DBPinnableSlice<'a>(Bytes, PhantomData<&'a ()>);

impl DBPinnableSlice<'_> {
    #[inline]
    pub(crate) fn new(value: Bytes) -> Self {
        Self(value, PhantomData)
    }
}

impl Deref for DBPinnableSlice<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<[u8]> for DBPinnableSlice<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// What snapshots and iterators read from: a database or a transaction.
pub trait DBAccess {
    #[doc(hidden)]
    fn view(&self) -> View<'_>;

    /// The value of `key` in the default column family.
    #[inline]
    fn get_opt<K: AsRef<[u8]>>(
        &self,
        key: K,
        readopts: &ReadOptions,
    ) -> Result<Option<Vec<u8>>, Error> {
        let view = self.view();
        owned(view.get(view.default_family(), key.as_ref(), readopts))
    }

    /// The value of `key` in `cf`.
    #[inline]
    fn get_cf_opt<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        readopts: &ReadOptions,
    ) -> Result<Option<Vec<u8>>, Error> {
        owned(self.view().get(cf.family(), key.as_ref(), readopts))
    }

    /// [`get_opt`](Self::get_opt) without a copy.
    #[inline]
    fn get_pinned_opt<K: AsRef<[u8]>>(
        &self,
        key: K,
        readopts: &ReadOptions,
    ) -> Result<Option<DBPinnableSlice<'_>>, Error> {
        let view = self.view();
        Ok(view.get(view.default_family(), key.as_ref(), readopts)?.map(DBPinnableSlice::new))
    }

    /// [`get_cf_opt`](Self::get_cf_opt) without a copy.
    #[inline]
    fn get_pinned_cf_opt<K: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        key: K,
        readopts: &ReadOptions,
    ) -> Result<Option<DBPinnableSlice<'_>>, Error> {
        Ok(self.view().get(cf.family(), key.as_ref(), readopts)?.map(DBPinnableSlice::new))
    }

    /// The values of `keys` in the default column family, in their order and from one moment.
    fn multi_get_opt<K, I>(
        &self,
        keys: I,
        readopts: &ReadOptions,
    ) -> Vec<Result<Option<Vec<u8>>, Error>>
    where
        K: AsRef<[u8]>,
        I: IntoIterator<Item = K>,
    {
        let (view, held) = (self.view(), Vec::from_iter(keys));
        let keys: Vec<_> = held.iter().map(K::as_ref).collect();
        view.multi_get(view.default_family(), &keys, readopts).into_iter().map(owned).collect()
    }

    /// The same, with a column family for each key.
    fn multi_get_cf_opt<'b, K, I, W>(
        &self,
        keys_cf: I,
        readopts: &ReadOptions,
    ) -> Vec<Result<Option<Vec<u8>>, Error>>
    where
        K: AsRef<[u8]>,
        I: IntoIterator<Item = (&'b W, K)>,
        W: AsColumnFamilyRef + 'b,
    {
        let held = Vec::from_iter(keys_cf);
        let keys: Vec<_> = held.iter().map(|(cf, key)| (&**cf.family(), key.as_ref())).collect();
        self.view().multi_get_across(&keys, readopts).into_iter().map(owned).collect()
    }
}

#[inline]
fn owned(found: Result<Option<Bytes>>) -> Result<Option<Vec<u8>>> {
    found.map(|value| value.map(Vec::from))
}
