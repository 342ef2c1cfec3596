//! The handle of one keyspace.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::iter::Iter;
use super::reader::{ReadOptions, Reader};
use super::snapshot::Snapshot;
use super::writer::{Mismatch, Writer};
use crate::bounds::KeyBounds;
use crate::error::Result;
use crate::key::KeyRange;
use crate::options::WriteOptions;
use crate::stats::KeyspaceStats;
use crate::store::{Overlap, Store, approximate_size, keyspace_stats};
use crate::table::TableOptions;
use crate::versions::tree::Tree;

/// An ordered map of bytes to bytes within a store. Clones are cheap, and keep the store open.
///
/// Handles are equal if they are of the same keyspace, in the same opening of a store.
///
/// A write that fails with an I/O error may still be there after a reopen.
#[derive(Clone)]
pub struct Keyspace {
    pub(super) store: Arc<Store>,
    pub(super) tree: Arc<Tree>,
}

impl Keyspace {
    /// The keyspace's name.
    pub fn name(&self) -> &str {
        self.tree.name()
    }

    /// Its number, which is the same in every open and in checkpoints. The default keyspace has 0,
    /// and each new one a higher number than any before it.
    #[inline]
    pub fn id(&self) -> u32 {
        self.tree.id()
    }

    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.latest().get(key)
    }

    /// Whether `key` has a value.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.latest().contains_key(key)
    }

    /// Asks memtables and filters, with no I/O. `false` means that `key` has no value.
    pub fn may_contain(&self, key: impl AsRef<[u8]>) -> bool {
        self.latest().may_contain(key)
    }

    /// The values of `keys`, in their order and all from one moment. It is faster than single
    /// reads: filters answer in batches, and no block is read twice.
    pub fn multi_get<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Bytes>>> {
        self.latest().multi_get(keys)
    }

    /// Every entry.
    pub fn iter(&self) -> Iter {
        self.latest().iter()
    }

    /// The entries whose keys lie in `range`, such as `"a".."m"`.
    pub fn range(&self, range: impl KeyBounds) -> Iter {
        self.latest().range(range)
    }

    /// The entries from `start` up to, but not including, `end`. The two may be of different types,
    /// as `b"a"` and `b"bb"` are.
    pub fn between(&self, start: impl AsRef<[u8]>, end: impl AsRef<[u8]>) -> Iter {
        self.latest().between(start, end)
    }

    /// The entries whose keys start with `prefix`. If it holds a whole prefix of the keyspace's
    /// extractor, the filters skip the tables that lack it.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.latest().prefix(prefix)
    }

    /// The same reads, of the keyspace as it was at `snapshot`.
    pub fn at(&self, snapshot: &Snapshot) -> Reader<'_> {
        self.reader(ReadOptions::default().snapshot(snapshot))
    }

    /// The same reads, under `options`.
    #[inline]
    pub fn reader(&self, options: ReadOptions) -> Reader<'_> {
        Reader::new(&self.store, &self.tree, options)
    }

    /// Sets `key` to `value`.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.logged().put(key, value)
    }

    /// Changes the value of `key` by `operand`, as the keyspace's
    /// [operator](crate::KeyspaceOptions::merge_operator) says, without waiting to read it.
    ///
    /// The result expires when the value that it changes does. If that had expired or there was
    /// none, the merge starts from nothing, and the result lives as long as a put would.
    pub fn merge(&self, key: impl AsRef<[u8]>, operand: impl AsRef<[u8]>) -> Result<()> {
        self.logged().merge(key, operand)
    }

    /// Deletes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.logged().delete(key)
    }

    /// Deletes the keys from `start` up to, but not including, `end`, at the cost of one write.
    /// An `end` before `start` is an error. Disk space starts to return after the next flush.
    /// It works on a full disk too, and then resumes the store if it has freed enough.
    pub fn delete_range(&self, start: impl AsRef<[u8]>, end: impl AsRef<[u8]>) -> Result<()> {
        self.logged().delete_range(start, end)
    }

    /// Like [`delete_range`](Self::delete_range), for `start` and every key after it.
    pub fn delete_from(&self, start: impl AsRef<[u8]>) -> Result<()> {
        self.logged().delete_from(start)
    }

    /// Sets `key` unless it has a value, atomically. Returns whether it did.
    pub fn put_if_absent(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<bool> {
        self.logged().put_if_absent(key, value)
    }

    /// Changes the value of `key` from `expected` to `new`, atomically. `None` stands for no value.
    /// Other writers wait while the key is read.
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<Result<(), Mismatch>> {
        self.logged().compare_and_swap(key, expected, new)
    }

    /// The same writes, under `options`.
    #[inline]
    pub fn writer(&self, options: WriteOptions) -> Writer<'_> {
        Writer::new(&self.store, &self.tree, options)
    }

    /// Options for a [`TableWriter`](crate::table::TableWriter) whose table this keyspace will ingest.
    pub fn table_options(&self) -> TableOptions {
        self.store().jobs().factory().options_for_ingest(&self.tree)
    }

    /// Adds tables from a [`TableWriter`](crate::table::TableWriter) as one synced write, all or none.
    ///
    /// Their key ranges must not overlap each other. They are copied and verified, so the
    /// originals may be removed afterwards. They go just above the newest table that they overlap.
    pub fn ingest(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<()> {
        let files: Vec<_> =
            paths.into_iter().map(|path| (&self.tree, path.as_ref().to_owned())).collect();
        self.store().env().health().check().and(self.tree.check_open())?;
        self.store().ingest(&files, Overlap::Refuse)
    }

    /// Writes this keyspace's recent writes to a table, which makes them durable.
    pub fn flush(&self) -> Result<()> {
        self.store().write().flush(Some(&self.tree))
    }

    /// Flushes, then rewrites the whole keyspace as one run. It works while compaction is paused.
    pub fn compact(&self) -> Result<()> {
        self.store().compact_range(&self.tree, KeyRange::default())
    }

    /// Like [`compact`](Self::compact), for the tables that overlap `range`.
    pub fn compact_range(&self, range: impl KeyBounds) -> Result<()> {
        self.store().compact_range(&self.tree, KeyRange::new(&range))
    }

    /// About the bytes that `range` takes in tables and memtables, old versions included. It reads
    /// no data block.
    pub fn approximate_size(&self, range: impl KeyBounds) -> Result<u64> {
        self.latest().read(|view| approximate_size(view.current, &KeyRange::new(&range)))
    }

    /// This keyspace's part of [`Db::stats`](crate::Db::stats).
    pub fn keyspace_stats(&self) -> KeyspaceStats {
        keyspace_stats(&self.tree)
    }

    #[inline]
    pub(super) fn store(&self) -> &Store {
        &self.store
    }

    #[inline]
    fn latest(&self) -> Reader<'_> {
        self.reader(ReadOptions::default())
    }

    #[inline]
    fn logged(&self) -> Writer<'_> {
        self.writer(WriteOptions::default())
    }
}

impl PartialEq for Keyspace {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.tree, &other.tree)
    }
}

impl Eq for Keyspace {}

impl Hash for Keyspace {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.tree).hash(state);
    }
}

impl fmt::Debug for Keyspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = &self.store().path();
        f.debug_struct("Keyspace").field("store", path).field("name", &self.name()).finish()
    }
}
