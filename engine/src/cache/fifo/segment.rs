//! Segments: the allocations that hold records. Records are appended, and leave all together, so
//! what a cache frees is large enough for the allocator to hand back to the system.

use bytes::{Bytes, BytesMut};

use super::slots::Hash;
use crate::coding::{Decoder, put_varint};

/// A position must fit in 16 bits.
pub(in crate::cache) const MAX_SEGMENT_BYTES: usize = 1 << 16;
/// A record of which fewer would fit gets a segment of its own size, or much would go unused.
pub(in crate::cache) const MIN_RECORDS_PER_SEGMENT: usize = 6;

pub(in crate::cache) trait Segment: Default {
    type Record: AsRef<[u8]> + ?Sized;

    /// The size of the segments of a large cache.
    const FULL_BYTES: usize;
    /// A smaller shard has this many, or half as many once it has shrunk, so that the open ones waste little.
    const LEAST_COUNT: usize;
    /// A cache has one shard for each of these in its largest size.
    const MIN_SHARD_BYTES: usize;

    fn with_capacity(bytes: usize) -> Self;

    /// The capacity that a record of `len` bytes takes at most.
    fn room_for(len: usize) -> usize;

    fn memory_bytes(&self) -> usize;

    /// Drops the records. Returns whether the segment can now hold exactly `bytes` again.
    fn clear(&mut self, bytes: usize) -> bool;

    /// Appends the record that `parts` make up and returns its position, if there is room.
    fn push(&mut self, hash: u32, parts: &[&[u8]], len: usize) -> Option<u16>;

    /// Writes over a record of the same length, if that is possible.
    fn overwrite(&mut self, _position: u16, _parts: &[&[u8]], _len: usize) -> bool {
        false
    }

    fn record(&self, position: u16) -> Option<&Self::Record>;

    /// Each record's hash, position and bytes.
    fn records(&self) -> impl Iterator<Item = (u32, u16, &[u8])>;
}

/// For small records, which readers copy out: `hash | length | bytes`, end to end.
#[derive(Default)]
pub(in crate::cache) struct Packed(Vec<u8>);

impl Packed {
    /// The record's hash and bytes, and where the next one starts.
    #[inline]
    fn parse(&self, position: usize) -> Option<(u32, &[u8], usize)> {
        let mut decoder = Decoder(self.0.get(position..)?);
        Some((decoder.u32()?, decoder.bytes()?, self.0.len() - decoder.0.len()))
    }
}

impl Segment for Packed {
    type Record = [u8];

    // A change of size leaves holes in the heap, so a cache that grows reaches this early.
    const FULL_BYTES: usize = MAX_SEGMENT_BYTES / 4;
    const LEAST_COUNT: usize = 16;
    // Smaller shards would lose too much to their open segments.
    const MIN_SHARD_BYTES: usize = 4 << 20;

    fn with_capacity(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes))
    }

    #[inline]
    fn room_for(len: usize) -> usize {
        const MAX_LENGTH_BYTES: usize = 5;
        size_of::<Hash>() + MAX_LENGTH_BYTES + len
    }

    fn memory_bytes(&self) -> usize {
        self.0.capacity()
    }

    fn clear(&mut self, bytes: usize) -> bool {
        self.0.clear();
        self.0.capacity() == bytes
    }

    #[inline]
    fn push(&mut self, hash: u32, parts: &[&[u8]], len: usize) -> Option<u16> {
        let position = self.0.len();
        if position + Self::room_for(len) > self.0.capacity() {
            return None;
        }
        self.0.extend_from_slice(&hash.to_le_bytes());
        put_varint(&mut self.0, len as u64);
        parts.iter().for_each(|part| self.0.extend_from_slice(part));
        Some(position as u16)
    }

    fn overwrite(&mut self, position: u16, parts: &[&[u8]], len: usize) -> bool {
        let Some((.., end)) = self.parse(position.into()).filter(|(_, old, _)| old.len() == len)
        else {
            return false;
        };
        let mut start = end - len;
        for part in parts {
            self.0[start..][..part.len()].copy_from_slice(part);
            start += part.len();
        }
        true
    }

    #[inline]
    fn record(&self, position: u16) -> Option<&[u8]> {
        self.parse(position.into()).map(|(_, record, _)| record)
    }

    #[inline]
    fn records(&self) -> impl Iterator<Item = (u32, u16, &[u8])> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let (hash, record, end) = self.parse(next)?;
            Some((hash, std::mem::replace(&mut next, end) as u16, record))
        })
    }
}

/// For large records, which readers share. A reader keeps the whole segment in memory.
#[derive(Default)]
pub(in crate::cache) struct Shared {
    unused: BytesMut,
    capacity: usize,
    records: Vec<(u32, Bytes)>,
}

impl Segment for Shared {
    type Record = Bytes;

    const FULL_BYTES: usize = MAX_SEGMENT_BYTES;
    const LEAST_COUNT: usize = 48;
    // When a shard grows past 1.5 MiB, its blocks move into shared segments, and leave holes too
    // small to hand back. That must happen while the cache is a small part of the memory.
    const MIN_SHARD_BYTES: usize = 12 << 20;

    fn with_capacity(bytes: usize) -> Self {
        Self { unused: BytesMut::with_capacity(bytes), capacity: bytes, records: Vec::new() }
    }

    #[inline]
    fn room_for(len: usize) -> usize {
        len
    }

    #[inline]
    fn memory_bytes(&self) -> usize {
        self.capacity + self.records.capacity() * size_of::<(u32, Bytes)>()
    }

    fn clear(&mut self, bytes: usize) -> bool {
        self.records.clear();
        self.capacity == bytes && self.unused.try_reclaim(bytes)
    }

    #[inline]
    fn push(&mut self, hash: u32, parts: &[&[u8]], len: usize) -> Option<u16> {
        let position =
            self.records.len().try_into().ok().filter(|_| len <= self.unused.capacity())?;
        parts.iter().for_each(|part| self.unused.extend_from_slice(part));
        self.records.push((hash, self.unused.split().freeze()));
        Some(position)
    }

    #[inline]
    fn record(&self, position: u16) -> Option<&Bytes> {
        self.records.get(usize::from(position)).map(|(_, record)| record)
    }

    fn records(&self) -> impl Iterator<Item = (u32, u16, &[u8])> {
        (self.records.iter().enumerate())
            .map(|(position, (hash, record))| (*hash, position as u16, &record[..]))
    }
}
