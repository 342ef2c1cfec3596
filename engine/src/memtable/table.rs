//! A skiplist of entries, with a Bloom filter of its keys and the range deletions beside it.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use arc_swap::ArcSwap;
use bytes::Bytes;
use fusekv_filter::{HashedKey, hash_key};

use super::atomic::{AtomicU64, AtomicUsize};
use super::skiplist::{Node, SkipList};
use crate::entry::{Sequence, Trailer};
use crate::range_delete::{RangeDelete, RangeDeletes};
use crate::reservation::Reservation;
use crate::wal::operation::{Action, Operation};

/// One word of the Bloom filter serves this many bytes of entries.
const BYTES_PER_FILTER_WORD: usize = 512;
/// What a range deletion takes beside its keys.
const RANGE_DELETE_BYTES: usize = 128;

/// One thread at a time applies operations. Any number read meanwhile.
pub(crate) struct Memtable {
    list: SkipList,
    /// A Bloom filter with all of a key's bits in one word: it spares misses the search.
    filter: Box<[AtomicU64]>,
    range_deletes: ArcSwap<RangeDeletes>,
    range_delete_count: AtomicUsize,
    capacity: usize,
    reserved: AtomicUsize,
    last_sequence: AtomicU64,
    _memory: Reservation,
}

impl Memtable {
    /// One whose memory is not counted.
    pub(crate) fn new(capacity: usize) -> Arc<Self> {
        Self::reserving(capacity, |_| Reservation::default())
    }

    /// Calls `reserve` with what it is about to allocate.
    pub(crate) fn reserving(
        capacity: usize,
        reserve: impl FnOnce(usize) -> Reservation,
    ) -> Arc<Self> {
        let memory = reserve(capacity + capacity / BYTES_PER_FILTER_WORD * size_of::<u64>());
        Arc::new(Self {
            list: SkipList::new(capacity),
            filter: bytemuck::zeroed_slice_box(capacity / BYTES_PER_FILTER_WORD + 1),
            range_deletes: ArcSwap::default(),
            range_delete_count: 0.into(),
            capacity,
            reserved: 0.into(),
            last_sequence: 0.into(),
            _memory: memory,
        })
    }

    /// The room that an operation needs.
    #[inline]
    pub(crate) fn cost(operation: &Operation<'_>) -> usize {
        match operation.action {
            Action::DeleteRange => RANGE_DELETE_BYTES + operation.key.len() + operation.value.len(),
            Action::Put | Action::Delete => SkipList::entry_bytes(operation.key, operation.value),
        }
    }

    #[inline]
    pub(crate) fn has_room(&self, cost: usize) -> bool {
        self.bytes() + cost <= self.capacity
    }

    /// The sum of the costs of what it holds.
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.reserved.load(Relaxed)
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bytes() == 0
    }

    pub(crate) fn entries(&self) -> usize {
        self.list.len()
    }

    pub(crate) fn last_sequence(&self) -> Sequence {
        self.last_sequence.load(Relaxed)
    }

    #[inline]
    pub(super) fn list(&self) -> &SkipList {
        &self.list
    }

    /// The caller has checked for room, and applies operations in order of sequence.
    #[inline]
    pub(crate) fn apply(&self, operation: &Operation<'_>, sequence: Sequence) {
        let Operation { key, value, .. } = *operation;
        match operation.action {
            Action::Put => self.insert(key, Trailer::put(sequence), value),
            Action::Delete => self.insert(key, Trailer::delete(sequence), value),
            Action::DeleteRange => {
                let delete = RangeDelete { start: key.into(), end: value.into(), sequence };
                self.range_deletes.store(Arc::new(self.range_deletes.load().with([delete])));
                self.range_delete_count.fetch_add(1, Release);
            }
        }
        self.reserved.store(self.bytes() + Self::cost(operation), Relaxed);
        self.last_sequence.store(sequence, Relaxed);
    }

    fn insert(&self, key: &[u8], trailer: Trailer, value: &[u8]) {
        let (word, bits) = self.filter_bits(hash_key(key));
        word.store(word.load(Relaxed) | bits, Relaxed);
        self.list.insert(key, trailer, value);
    }

    #[inline]
    fn filter_bits(&self, hash: u64) -> (&AtomicU64, u64) {
        let index = ((hash >> 32) * self.filter.len() as u64) >> 32;
        let bits = (0..4).fold(0, |bits, probe| bits | 1 << (hash >> (6 * probe) & 63));
        (&self.filter[index as usize], bits)
    }

    /// The newest version of `key` at or before `read_at`.
    #[inline]
    pub(crate) fn find(&self, key: HashedKey<'_>, read_at: Sequence) -> Option<MemtableEntry<'_>> {
        let (word, bits) = self.filter_bits(key.hash());
        if word.load(Relaxed) & bits != bits {
            return None;
        }
        let node = self.list.find(key.bytes(), read_at)?;
        Some(MemtableEntry { list: &self.list, node })
    }

    #[inline]
    pub(crate) fn range_deletes(&self) -> Option<Arc<RangeDeletes>> {
        (self.range_delete_count.load(Acquire) > 0).then(|| self.range_deletes.load_full())
    }
}

pub(crate) struct MemtableEntry<'a> {
    list: &'a SkipList,
    node: Node,
}

impl MemtableEntry<'_> {
    pub(crate) fn trailer(&self) -> Trailer {
        self.list.trailer(self.node)
    }

    pub(crate) fn value(&self) -> Bytes {
        let mut value = Vec::new();
        self.list.copy_value(self.node, &mut value);
        value.into()
    }
}
