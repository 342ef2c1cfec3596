//! Reads of one keyspace, with options.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::cursor::Cursor;
use super::iter::Iter;
use super::read_set::ReadSet;
use super::snapshot::Snapshot;
use crate::bounds::KeyBounds;
use crate::error::Result;
use crate::key::KeyRange;
use crate::read::{OwnWrites, ReadView, Scan};
use crate::snapshots::Moment;
use crate::store::Store;
use crate::table::file::CacheUse;
use crate::versions::super_version::SuperVersion;
use crate::versions::tree::Tree;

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

/// The reads of a [`Keyspace`](crate::Keyspace), under chosen [`ReadOptions`], or through a batch
/// or a transaction.
#[derive(Clone)]
pub struct Reader<'a> {
    store: &'a Store,
    tree: &'a Arc<Tree>,
    options: ReadOptions,
    /// A batch's writes, or why they cannot be read.
    own: Option<Box<Result<OwnWrites>>>,
    reads: Option<&'a ReadSet>,
}

impl<'a> Reader<'a> {
    #[inline]
    pub(super) fn new(store: &'a Store, tree: &'a Arc<Tree>, options: ReadOptions) -> Self {
        Self { store, tree, options, own: None, reads: None }
    }

    pub(super) fn over(self, own: Result<Option<OwnWrites>>) -> Self {
        Self { own: own.transpose().map(Box::new), ..self }
    }

    pub(super) fn tracked_by(self, reads: &'a ReadSet) -> Self {
        Self { reads: Some(reads), ..self }
    }

    /// See [`Keyspace::get`](crate::Keyspace::get).
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.read(|view| view.get(self.track(&view, key.as_ref())))
    }

    /// See [`Keyspace::contains_key`](crate::Keyspace::contains_key).
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.get(key)?.is_some())
    }

    /// See [`Keyspace::may_contain`](crate::Keyspace::may_contain).
    pub fn may_contain(&self, key: impl AsRef<[u8]>) -> bool {
        self.read(|view| Ok(view.may_contain(self.track(&view, key.as_ref())))).unwrap_or(true)
    }

    /// See [`Keyspace::multi_get`](crate::Keyspace::multi_get).
    pub fn multi_get<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Bytes>>> {
        self.read(|view| {
            view.multi_get(&mut keys.iter().map(|key| self.track(&view, key.as_ref())))
        })
    }

    /// See [`Keyspace::iter`](crate::Keyspace::iter).
    pub fn iter(&self) -> Iter {
        self.scan(KeyRange::default())
    }

    /// See [`Keyspace::range`](crate::Keyspace::range).
    pub fn range(&self, range: impl KeyBounds) -> Iter {
        self.scan(KeyRange::new(&range))
    }

    /// See [`Keyspace::between`](crate::Keyspace::between).
    pub fn between(&self, start: impl AsRef<[u8]>, end: impl AsRef<[u8]>) -> Iter {
        self.range(start.as_ref()..end.as_ref())
    }

    /// See [`Keyspace::prefix`](crate::Keyspace::prefix).
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.scan(KeyRange::with_prefix(prefix.as_ref()))
    }

    fn scan(&self, range: KeyRange) -> Iter {
        let coverage = || self.reads.map(|reads| reads.add_scan(self.tree));
        // It comes before the view, so that it holds for the writes that the view misses.
        let is_present = self.options.snapshot.is_none() && !self.store.is_secondary();
        let settled = if is_present { self.store.env().clock().settled() } else { 0 };
        Iter::new(Cursor::new(self.read(|view| Ok(Scan::new(&view, range, coverage(), settled)))))
    }

    #[inline]
    fn track<'k>(&self, view: &ReadView<'_>, key: &'k [u8]) -> &'k [u8] {
        if let Some(reads) = self.reads.filter(|_| view.own.is_none_or(|own| !own.decide(key))) {
            reads.add_key(self.tree, view, key);
        }
        key
    }

    #[inline]
    pub(super) fn read<T>(&self, work: impl FnOnce(ReadView<'_>) -> Result<T>) -> Result<T> {
        let (tree, env, snapshot) =
            (&**self.tree, self.store.env(), self.options.snapshot.as_ref());
        // The super-version comes first: compaction may drop what an earlier sequence number reads.
        let latest = tree.current();
        latest.check_open()?;
        let Moment { sequence, time } = match snapshot {
            Some(snapshot) => env.snapshots().moment_of(&snapshot.pin)?,
            None => env.snapshots().present(env.clock()),
        };
        let frame = snapshot.map_or_else(|| self.store.frame(), |snapshot| snapshot.frame.clone());
        let framed = frame.map(|frame| (frame.keyspace(tree.id()), frame.sequence));
        let (current, earlier_merger, read_at): (&SuperVersion, _, _) = match &framed {
            Some(((current, merger), sequence)) => (current, Some(merger), *sequence),
            None => (&latest, None, sequence),
        };
        let own = self.own.as_deref().map(Result::as_ref).transpose().map_err(Clone::clone)?;
        let cache_use = if self.options.fill_cache { CacheUse::Fill } else { CacheUse::ReadOnly };
        work(ReadView {
            tree,
            current,
            read_at,
            now: time.unwrap_or(0),
            cache_use,
            counters: tree.counters(),
            sampler: tree.sampler(),
            own,
            earlier_merger,
        })
    }
}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("keyspace", &self.tree.name())
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
