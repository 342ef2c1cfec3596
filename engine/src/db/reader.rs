//! Reads of one keyspace, with options.

use bytes::Bytes;

use super::cursor::Cursor;
use super::iter::Iter;
use super::keyspace::Keyspace;
use super::snapshot::Snapshot;
use crate::bounds::KeyBounds;
use crate::error::Result;
use crate::key::KeyRange;
use crate::read::{ReadView, Scan};
use crate::table::file::CacheUse;

/// What a read sees, and what it does to the cache.
#[derive(Debug, Clone)]
#[must_use]
pub struct ReadOptions {
    snapshot: Option<Snapshot>,
    fill_cache: bool,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self { snapshot: None, fill_cache: true }
    }
}

impl ReadOptions {
    /// Reads the store as it was at `snapshot`, not as it is.
    pub fn snapshot(mut self, snapshot: &Snapshot) -> Self {
        self.snapshot = Some(snapshot.clone());
        self
    }

    /// `false` caches no data and evicts nothing, which suits a long scan.
    pub fn fill_cache(mut self, fill: bool) -> Self {
        self.fill_cache = fill;
        self
    }
}

/// The reads of a [`Keyspace`], under chosen [`ReadOptions`].
#[derive(Debug, Clone)]
pub struct Reader<'a> {
    pub(super) keyspace: &'a Keyspace,
    pub(super) options: ReadOptions,
}

impl Reader<'_> {
    /// See [`Keyspace::get`].
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.read(|read| read.get(key.as_ref()))
    }

    /// See [`Keyspace::contains_key`].
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.get(key)?.is_some())
    }

    /// See [`Keyspace::may_contain`].
    pub fn may_contain(&self, key: impl AsRef<[u8]>) -> bool {
        self.read(|read| Ok(read.may_contain(key.as_ref()))).unwrap_or(true)
    }

    /// See [`Keyspace::multi_get`].
    pub fn multi_get<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Bytes>>> {
        self.read(|read| read.multi_get(&mut keys.iter().map(AsRef::as_ref)))
    }

    /// See [`Keyspace::iter`].
    pub fn iter(&self) -> Iter {
        self.scan(KeyRange::default())
    }

    /// See [`Keyspace::range`].
    pub fn range(&self, range: impl KeyBounds) -> Iter {
        self.scan(KeyRange::new(&range))
    }

    /// See [`Keyspace::prefix`].
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.scan(KeyRange::with_prefix(prefix.as_ref()))
    }

    fn scan(&self, range: KeyRange) -> Iter {
        Iter::new(Cursor::new(self.read(|read| Ok(Scan::new(&read, range)))))
    }

    #[inline]
    fn read<T>(&self, work: impl FnOnce(ReadView<'_>) -> Result<T>) -> Result<T> {
        let (tree, snapshots) = (&self.keyspace.tree, self.keyspace.store().env().snapshots());
        // The super-version comes first: compaction may drop what an earlier sequence number reads.
        let current = tree.current();
        current.check_open()?;
        let read_at = match &self.options.snapshot {
            Some(snapshot) => snapshots.sequence_of(&snapshot.0)?,
            None => snapshots.last_sequence(),
        };
        let cache_use = if self.options.fill_cache { CacheUse::Fill } else { CacheUse::ReadOnly };
        let (counters, sampler) = (tree.counters(), tree.sampler());
        work(ReadView { current: &current, read_at, cache_use, counters, sampler })
    }
}
