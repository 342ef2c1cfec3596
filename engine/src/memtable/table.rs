//! A skiplist of entries, with a Bloom filter of its keys and the range deletions beside it.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use arc_swap::ArcSwap;
use bytes::Bytes;
use fusekv_filter::{HashedKey, hash_key};

use super::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use super::skiplist::{Node, SkipList};
use super::zeroed_words;
use crate::clock::{Millis, NEVER};
use crate::entry::{Kind, Sequence, Trailer};
use crate::error::{Error, Result};
use crate::key::head;
use crate::range_delete::{RangeDelete, RangeDeletes};
use crate::reservation::Reservation;
use crate::stamp::Stamp;
use crate::wal::operation::Operation;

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
    oldest_operand: AtomicU64,
    has_expiring: AtomicBool,
    _memory: Reservation,
}

impl Memtable {
    /// One whose memory is not counted.
    pub(crate) fn new(capacity: usize) -> Result<Arc<Self>> {
        Self::reserving(capacity, |_| Reservation::default())
    }

    /// Calls `reserve` with what it is about to allocate.
    pub(crate) fn reserving(
        capacity: usize,
        reserve: impl FnOnce(usize) -> Reservation,
    ) -> Result<Arc<Self>> {
        let memory = reserve(capacity + capacity / BYTES_PER_FILTER_WORD * size_of::<u64>());
        let filter = zeroed_words(capacity / BYTES_PER_FILTER_WORD + 1);
        let (list, filter) =
            SkipList::new(capacity).zip(filter).ok_or(Error::OutOfMemory { bytes: capacity })?;
        Ok(Arc::new(Self {
            list,
            filter,
            range_deletes: ArcSwap::default(),
            range_delete_count: 0.into(),
            capacity,
            reserved: 0.into(),
            last_sequence: 0.into(),
            oldest_operand: NEVER.into(),
            has_expiring: false.into(),
            _memory: memory,
        }))
    }

    /// One with no room.
    #[allow(clippy::expect_used, reason = "a few words fail only as any small allocation does")]
    pub(crate) fn none() -> Arc<Self> {
        Self::new(0).expect("out of memory")
    }

    /// Fills this new memtable, which has the room, with all that `other` holds.
    pub(crate) fn copy_from(&self, other: &Self) {
        self.list.copy_from(&other.list);
        let mut key = Vec::new();
        for node in std::iter::successors(self.list.seek(&[]), |&node| self.list.next(node)) {
            self.list.copy_key(node, &mut key);
            self.add_to_filter(&key);
        }
        self.range_deletes.store(other.range_deletes.load_full());
        self.range_delete_count.store(other.range_delete_count.load(Relaxed), Release);
        self.reserved.store(other.bytes(), Relaxed);
        self.last_sequence.store(other.last_sequence(), Relaxed);
        self.oldest_operand.store(other.oldest_operand(), Relaxed);
        self.has_expiring.store(other.has_expiring(), Relaxed);
    }

    /// The room that an operation needs.
    #[inline]
    pub(crate) fn cost(operation: &Operation<'_>) -> usize {
        match operation.action.kind() {
            None => RANGE_DELETE_BYTES + operation.key.len() + operation.value.len(),
            Some(_) => SkipList::entry_bytes(operation.key, operation.value),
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

    /// Whether a reader at `read_at` sees any of its entries.
    #[inline]
    pub(crate) fn has_entries_at(&self, read_at: Sequence) -> bool {
        self.entries() > 0 && self.list.first_sequence() <= read_at
    }

    /// When its first merge operand was written.
    pub(crate) fn oldest_operand(&self) -> Millis {
        self.oldest_operand.load(Relaxed)
    }

    pub(crate) fn has_expiring(&self) -> bool {
        self.has_expiring.load(Relaxed)
    }

    /// The caller has checked for room, and applies entries in order of sequence.
    #[inline]
    pub(crate) fn apply(&self, operation: &Operation<'_>, sequence: Sequence) {
        self.apply_or(operation, sequence, |_| None);
    }

    /// The same, but an operand gives way to what `replace` makes of it, for which that has checked
    /// the room. It is told how many operands in a row the key would have.
    #[inline]
    pub(crate) fn apply_or(
        &self,
        operation: &Operation<'_>,
        sequence: Sequence,
        replace: impl FnOnce(u32) -> Option<(Kind, Vec<u8>)>,
    ) {
        let Operation { key, value, .. } = *operation;
        let mut cost = Self::cost(operation);
        if let Some(kind) = operation.action.kind() {
            let place = self.list.place(key);
            let is_operand = kind == Kind::Operand;
            let replaced =
                is_operand.then(|| replace(self.list.operands_at(&place, key) + 1)).flatten();
            let (kind, value) = replaced.as_ref().map_or((kind, value), |it| (it.0, &it.1[..]));
            if kind.is_stamped() {
                self.note_stamp(Stamp::split(kind, value).0);
            }
            self.add_to_filter(key);
            self.list.insert(place, key, Trailer::new(sequence, kind), value);
            cost = SkipList::entry_bytes(key, value);
        } else {
            let delete = RangeDelete { start: key.into(), end: value.into(), sequence };
            self.range_deletes.store(Arc::new(self.range_deletes.load().with([delete])));
            self.range_delete_count.fetch_add(1, Release);
        }
        self.reserved.store(self.bytes() + cost, Relaxed);
        self.last_sequence.store(sequence.max(self.last_sequence()), Relaxed);
    }

    fn note_stamp(&self, stamp: Stamp) {
        if stamp.written_at < self.oldest_operand() {
            self.oldest_operand.store(stamp.written_at, Relaxed);
        }
        if stamp.expires_at != NEVER {
            self.has_expiring.store(true, Relaxed);
        }
    }

    #[inline]
    fn add_to_filter(&self, key: &[u8]) {
        let (word, bits) = self.filter_bits(hash_key(key));
        word.store(word.load(Relaxed) | bits, Relaxed);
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
    /// The key's next older version here.
    pub(crate) fn older(&self, key: &[u8]) -> Option<Self> {
        let next = self.list.next(self.node);
        let node = next.filter(|&node| self.list.compare(node, key, head(key)).is_eq())?;
        Some(Self { node, ..*self })
    }

    pub(crate) fn copy_value(&self, out: &mut Vec<u8>) {
        self.list.copy_value(self.node, out);
    }

    pub(crate) fn trailer(&self) -> Trailer {
        self.list.trailer(self.node)
    }

    pub(crate) fn value(&self) -> Bytes {
        let mut value = Vec::new();
        self.list.copy_value(self.node, &mut value);
        value.into()
    }
}
