//! What reads go through: a store, and the writes of a transaction on top of it.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use fusekv::{Bytes, Reader, Snapshot};
use parking_lot::Mutex;

use crate::error::Result;
use crate::family::{Family, dropped_error};
use crate::options::ReadOptions;
use crate::pending::Pending;
use crate::store::Store;

/// A database or a transaction, as a reader sees it.
#[derive(Debug, Clone, Copy)]
pub struct View<'a> {
    store: &'a Store,
    pending: Option<&'a Mutex<Pending>>,
}

// The program's code never runs under the lock.
impl UnwindSafe for View<'_> {}
impl RefUnwindSafe for View<'_> {}

impl<'a> View<'a> {
    #[inline]
    pub(crate) fn new(store: &'a Store, pending: Option<&'a Mutex<Pending>>) -> Self {
        Self { store, pending }
    }

    #[inline]
    pub(crate) fn default_family(self) -> &'a Arc<Family> {
        self.store.default_family()
    }

    /// The store as it is now.
    pub(crate) fn present(self) -> Snapshot {
        self.store.db().snapshot()
    }

    /// What `snapshot()` holds on to. For a transaction that is the one it began with, if any.
    pub(crate) fn snapshot(self) -> Option<Snapshot> {
        self.pending.map_or_else(|| Some(self.present()), |pending| pending.lock().snapshot())
    }

    /// Changes whenever the transaction's writes do. `None` outside a transaction.
    pub(crate) fn version(self) -> Option<u64> {
        self.pending.map(|pending| pending.lock().version())
    }

    #[inline]
    pub(crate) fn reader(self, family: &Family, options: fusekv::ReadOptions) -> Reader<'_> {
        match self.pending {
            None => family.keyspace().reader(options),
            Some(pending) => pending.lock().batch().reader(family.keyspace(), options),
        }
    }

    #[inline]
    pub(crate) fn get(
        self,
        family: &Family,
        key: &[u8],
        options: &ReadOptions,
    ) -> Result<Option<Bytes>> {
        match self.reader(family, options.for_engine()).get(key) {
            Ok(stored) => family.decode(stored),
            Err(error) if self.pending.is_none() && options.snapshot.is_none() => {
                family.get_from_remains(key, error)
            }
            Err(error) => Err(dropped_error(error)),
        }
    }

    /// The values of `keys` at one moment, each with its own error.
    pub(crate) fn multi_get(
        self,
        family: &Family,
        keys: &[&[u8]],
        options: &ReadOptions,
    ) -> Vec<Result<Option<Bytes>>> {
        if let Ok(values) = self.reader(family, options.for_engine()).multi_get(keys) {
            return values.into_iter().map(|stored| family.decode(stored)).collect();
        }
        // The engine gives one error for all.
        let reader = self.reader(family, self.pinned(options).for_engine());
        let get = |key: &&[u8]| match reader.get(key) {
            Ok(stored) => family.decode(stored),
            Err(fusekv::Error::UnknownKeyspace(_)) => self.get(family, key, options),
            Err(error) => Err(error.into()),
        };
        keys.iter().map(get).collect()
    }

    /// The same over several column families.
    pub(crate) fn multi_get_across(
        self,
        keys: &[(&Family, &[u8])],
        options: &ReadOptions,
    ) -> Vec<Result<Option<Bytes>>> {
        let family_at = |index: usize| std::ptr::from_ref(keys[index].0);
        let mut order: Vec<_> = (0..keys.len()).collect();
        order.sort_by_key(|&index| family_at(index));
        let spans_several =
            order.first().map(|&it| family_at(it)) != order.last().map(|&it| family_at(it));
        let pinned = spans_several.then(|| self.pinned(options));
        let mut values = vec![Ok(None); keys.len()];
        for group in order.chunk_by(|&a, &b| family_at(a) == family_at(b)) {
            let wanted: Vec<_> = group.iter().map(|&index| keys[index].1).collect();
            let found =
                self.multi_get(keys[group[0]].0, &wanted, pinned.as_ref().unwrap_or(options));
            group.iter().zip(found).for_each(|(&index, value)| values[index] = value);
        }
        values
    }

    /// `options`, with a snapshot of the present unless they have one.
    fn pinned(self, options: &ReadOptions) -> ReadOptions {
        let snapshot = options.snapshot.clone().unwrap_or_else(|| self.present());
        ReadOptions {
            snapshot: Some(snapshot),
            fill_cache: options.fill_cache,
            ..ReadOptions::DEFAULT
        }
    }
}
