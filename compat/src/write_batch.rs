//! Batches of writes. They are held in RocksDB's serialised form, which programs store and send.

use std::fmt;

use crate::column_family::AsColumnFamilyRef;
use crate::error::{Error, ErrorKind, Result};

/// A sequence number, which is unused, and then the count of operations. Both are little-endian.
const HEADER_BYTES: usize = 12;
const COUNT_OFFSET: usize = 8;
/// The tag of a note for readers of the log, which is no operation.
const LOG_DATA: u8 = 0x3;
const NOOP: u8 = 0xd;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Put,
    Merge,
    Delete,
    SingleDelete,
    DeleteRange,
}

impl Action {
    const ALL: [Self; 5] =
        [Self::Put, Self::Merge, Self::Delete, Self::SingleDelete, Self::DeleteRange];

    /// Its tag in the default column family, and the one that a column family's number follows.
    #[inline]
    fn tags(self) -> [u8; 2] {
        match self {
            Self::Delete => [0x0, 0x4],
            Self::Put => [0x1, 0x5],
            Self::Merge => [0x2, 0x6],
            Self::SingleDelete => [0x7, 0x8],
            Self::DeleteRange => [0xf, 0xe],
        }
    }

    #[inline]
    fn has_value(self) -> bool {
        !matches!(self, Self::Delete | Self::SingleDelete)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Operation<'a> {
    pub(crate) action: Action,
    pub(crate) family: u32,
    pub(crate) key: &'a [u8],
    /// Or the end of a range.
    pub(crate) value: &'a [u8],
}

/// A batch for a [`DB`](crate::DB).
pub type WriteBatch = WriteBatchWithTransaction<false>;

/// Writes that are applied in order, all or none. A batch for a database with transactions cannot
/// delete ranges.
pub struct WriteBatchWithTransaction<const TRANSACTION: bool> {
    data: Vec<u8>,
}

/// Receives the puts and deletes of a batch.
pub trait WriteBatchIterator {
    /// A put in the default column family.
    fn put(&mut self, key: &[u8], value: &[u8]);
    /// A delete in the default column family.
    fn delete(&mut self, key: &[u8]);
}

/// Receives the puts, deletes and merges of a batch, each with its column family's number.
pub trait WriteBatchIteratorCf {
    /// A put.
    fn put_cf(&mut self, cf_id: u32, key: &[u8], value: &[u8]);
    /// A delete.
    fn delete_cf(&mut self, cf_id: u32, key: &[u8]);
    /// A merge.
    fn merge_cf(&mut self, cf_id: u32, key: &[u8], value: &[u8]);
}

impl<const TRANSACTION: bool> WriteBatchWithTransaction<TRANSACTION> {
    /// An empty batch.
    pub fn new() -> Self {
        Self::with_capacity_bytes(0)
    }

    /// An empty batch with room for so many bytes.
    pub fn with_capacity_bytes(capacity_bytes: usize) -> Self {
        let mut data = Vec::with_capacity(capacity_bytes.max(HEADER_BYTES));
        data.resize(HEADER_BYTES, 0);
        Self { data }
    }

    /// The batch that [`data`](Self::data) returned, here or in RocksDB. If the bytes are damaged,
    /// writing it fails.
    pub fn from_data(data: &[u8]) -> Self {
        Self { data: data.to_vec() }
    }

    /// The serialised batch.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The number of operations.
    pub fn len(&self) -> usize {
        let count = self.data.get(COUNT_OFFSET..).and_then(<[u8]>::first_chunk);
        count.map_or(0, |count| u32::from_le_bytes(*count) as usize)
    }

    /// Whether there are no operations.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The length of [`data`](Self::data).
    pub fn size_in_bytes(&self) -> usize {
        self.data.len()
    }

    /// Removes every operation.
    pub fn clear(&mut self) {
        self.data.clear();
        self.data.resize(HEADER_BYTES, 0);
    }

    /// Hands over the puts and deletes in order. As in RocksDB, it stops at a range deletion and at
    /// an operation on another column family than the default.
    pub fn iterate<T: WriteBatchIterator>(&self, callbacks: &mut T) {
        for Operation { action, family, key, value } in self.operations().map_while(Result::ok) {
            match (action, family) {
                (Action::DeleteRange, _) | (_, 1..) => break,
                (Action::Put, _) => callbacks.put(key, value),
                (Action::Delete, _) => callbacks.delete(key),
                (Action::Merge | Action::SingleDelete, _) => {}
            }
        }
    }

    /// Hands over the puts, deletes and merges in order. As in RocksDB, it stops at a range deletion
    /// and at a single delete in another column family than the default.
    pub fn iterate_cf<T: WriteBatchIteratorCf>(&self, callbacks: &mut T) {
        for Operation { action, family, key, value } in self.operations().map_while(Result::ok) {
            match action {
                Action::Put => callbacks.put_cf(family, key, value),
                Action::Delete => callbacks.delete_cf(family, key),
                Action::Merge => callbacks.merge_cf(family, key, value),
                Action::SingleDelete if family == 0 => {}
                Action::SingleDelete | Action::DeleteRange => break,
            }
        }
    }

    /// Sets `key` to `value`.
    pub fn put<K: AsRef<[u8]>, V: AsRef<[u8]>>(&mut self, key: K, value: V) {
        self.add(Action::Put, 0, key.as_ref(), value.as_ref());
    }

    /// [`put`](Self::put) in a column family.
    pub fn put_cf<K, V>(&mut self, cf: &impl AsColumnFamilyRef, key: K, value: V)
    where
        K: AsRef<[u8]>,
        V: AsRef<[u8]>,
    {
        self.add(Action::Put, number_of(cf), key.as_ref(), value.as_ref());
    }

    /// Hands `value` to the merge operator.
    pub fn merge<K: AsRef<[u8]>, V: AsRef<[u8]>>(&mut self, key: K, value: V) {
        self.add(Action::Merge, 0, key.as_ref(), value.as_ref());
    }

    /// [`merge`](Self::merge) in a column family.
    pub fn merge_cf<K, V>(&mut self, cf: &impl AsColumnFamilyRef, key: K, value: V)
    where
        K: AsRef<[u8]>,
        V: AsRef<[u8]>,
    {
        self.add(Action::Merge, number_of(cf), key.as_ref(), value.as_ref());
    }

    /// Deletes `key`.
    pub fn delete<K: AsRef<[u8]>>(&mut self, key: K) {
        self.add(Action::Delete, 0, key.as_ref(), &[]);
    }

    /// [`delete`](Self::delete) in a column family.
    pub fn delete_cf<K: AsRef<[u8]>>(&mut self, cf: &impl AsColumnFamilyRef, key: K) {
        self.add(Action::Delete, number_of(cf), key.as_ref(), &[]);
    }

    /// Deletes `key`, however often it was written.
    pub fn single_delete<K: AsRef<[u8]>>(&mut self, key: K) {
        self.add(Action::SingleDelete, 0, key.as_ref(), &[]);
    }

    /// [`single_delete`](Self::single_delete) in a column family.
    pub fn single_delete_cf<K: AsRef<[u8]>>(&mut self, cf: &impl AsColumnFamilyRef, key: K) {
        self.add(Action::SingleDelete, number_of(cf), key.as_ref(), &[]);
    }

    pub(crate) fn add(&mut self, action: Action, family: u32, key: &[u8], value: &[u8]) {
        const MAX_FRAMING_BYTES: usize = 16;
        self.data.reserve(MAX_FRAMING_BYTES + key.len() + value.len());
        self.set_len(self.len() + 1);
        self.data.push(action.tags()[usize::from(family != 0)]);
        if family != 0 {
            self.put_number(family as usize);
        }
        self.put_bytes(key);
        if action.has_value() {
            self.put_bytes(value);
        }
    }

    /// Goes back to when it had so many operations and bytes.
    pub(crate) fn truncate(&mut self, len: usize, bytes: usize) {
        self.data.truncate(bytes);
        self.set_len(len);
    }

    /// Damage is the last item.
    pub(crate) fn operations(&self) -> Operations<'_> {
        Operations { rest: self.data.get(HEADER_BYTES..), left: self.len(), has_ended: false }
    }

    #[inline]
    fn set_len(&mut self, len: usize) {
        if let Some(count) = self.data.get_mut(COUNT_OFFSET..HEADER_BYTES) {
            count.copy_from_slice(&(len as u32).to_le_bytes());
        }
    }

    #[inline]
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_number(bytes.len());
        self.data.extend_from_slice(bytes);
    }

    #[inline]
    fn put_number(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.data.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.data.push(number as u8);
    }
}

impl WriteBatch {
    /// Deletes the keys from `from` up to, but not including, `to`.
    pub fn delete_range<K: AsRef<[u8]>>(&mut self, from: K, to: K) {
        self.add(Action::DeleteRange, 0, from.as_ref(), to.as_ref());
    }

    /// [`delete_range`](Self::delete_range) in a column family.
    pub fn delete_range_cf<K: AsRef<[u8]>>(&mut self, cf: &impl AsColumnFamilyRef, from: K, to: K) {
        self.add(Action::DeleteRange, number_of(cf), from.as_ref(), to.as_ref());
    }
}

impl<const TRANSACTION: bool> Default for WriteBatchWithTransaction<TRANSACTION> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const TRANSACTION: bool> fmt::Debug for WriteBatchWithTransaction<TRANSACTION> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("len", &self.len()).finish_non_exhaustive()
    }
}

fn number_of(cf: &impl AsColumnFamilyRef) -> u32 {
    cf.family().keyspace().id()
}

#[derive(Clone)]
pub(crate) struct Operations<'a> {
    /// `None` if there was no whole header.
    rest: Option<&'a [u8]>,
    left: usize,
    has_ended: bool,
}

impl<'a> Operations<'a> {
    /// `None` for damage, and `Some(None)` at the end.
    #[inline]
    fn decode(&mut self) -> Option<Option<Operation<'a>>> {
        let rest = self.rest.as_mut()?;
        loop {
            let tag = match rest.split_off_first() {
                None => return (self.left == 0).then_some(None),
                Some(&NOOP) => continue,
                Some(&LOG_DATA) => {
                    take_bytes(rest)?;
                    continue;
                }
                Some(&tag) => tag,
            };
            let action = Action::ALL.into_iter().find(|action| action.tags().contains(&tag))?;
            let family = if tag == action.tags()[0] { 0 } else { take_number(rest)? };
            let key = take_bytes(rest)?;
            let value = if action.has_value() { take_bytes(rest)? } else { &[] };
            self.left = self.left.checked_sub(1)?;
            return Some(Some(Operation { action, family, key, value }));
        }
    }
}

impl<'a> Iterator for Operations<'a> {
    type Item = Result<Operation<'a>, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let decoded = self.decode();
        self.has_ended = decoded.is_none();
        decoded.ok_or_else(|| ErrorKind::Corruption.because("the batch is malformed")).transpose()
    }
}

#[inline]
fn take_bytes<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take_number(rest)?;
    rest.split_off(..len as usize)
}

#[inline]
fn take_number(rest: &mut &[u8]) -> Option<u32> {
    let mut number = 0u64;
    for shift in [0, 7, 14, 21, 28] {
        let byte = *rest.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number.try_into().ok();
        }
    }
    None
}
