//! Reads more at a time the longer the reads stay sequential, so that a short scan wastes little.

use std::sync::Arc;

use bytes::Bytes;

use super::file::Table;
use super::format::BlockHandle;
use crate::error::Result;
use crate::fs::{Filled, Prefetcher};
use crate::read_counts::{Cause, ReadCount};
use crate::reservation::Reservation;

/// Such a block has a read and an allocation of its own.
pub(super) const LARGE_BLOCK_BYTES: u64 = 64 << 10;
/// Through the page cache, the kernel reads further ahead itself.
const MAX_PLAIN_BYTES: u64 = 128 << 10;
/// Past the page cache, a scan that has come this far asks to read [deep](Deep). A shorter one
/// does not repay the thread and the new buffers.
const MIN_DEEP_BYTES: u64 = 2 << 20;
/// The last read that is started ahead is wasted, so each takes only this share of what has been passed.
const PREFETCH_DIVISOR: u64 = 2;
/// The one in use, the one before it, whose last block still is, and the one being filled.
const DEEP_BUFFERS: usize = 3;

#[derive(Default)]
pub(super) struct Readahead {
    bytes: Bytes,
    offset: u64,
    /// The adjacent blocks that have been read since the last jump.
    streak: BlockHandle,
    /// The bytes of the tables before, if the streak began in one of them.
    carried: u64,
    deep: Option<Box<Deep>>,
}

/// What larger reads need. Only a few cursors of a store have it at one time.
struct Deep {
    /// The latest ones, to be used again once no block is part of them.
    buffers: Vec<Arc<Vec<u8>>>,
    prefetcher: Option<Prefetcher>,
    _memory: Reservation,
}

struct Shared(Arc<Vec<u8>>);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Readahead {
    pub(super) fn leave(&mut self, table: &Table) {
        self.take_prefetched();
        let goes_on =
            table.caches().files.is_direct() && self.streak.end() == table.properties.data_bytes;
        self.carried = if goes_on { self.carried.saturating_add(self.streak.len) } else { 0 };
        (self.bytes, self.streak) = (Bytes::new(), BlockHandle::default());
    }

    pub(super) fn read(
        &mut self,
        table: &Table,
        block: BlockHandle,
        cause: Cause,
    ) -> Result<Bytes> {
        let is_backward = block.end() == self.streak.offset;
        if !is_backward && self.streak.end() != block.offset {
            (self.streak, self.carried) = (BlockHandle { offset: block.offset, len: 0 }, 0);
        }
        let passed = self.streak.len.saturating_add(self.carried);
        self.streak = BlockHandle {
            offset: self.streak.offset.min(block.offset),
            len: self.streak.len.saturating_add(block.len),
        };
        if !self.holds(block) {
            if self.deep.is_none() && cause == Cause::Scan && passed >= MIN_DEEP_BYTES {
                self.deep = Deep::new(table);
            }
            let deep_bytes = self.deep.as_ref().map(|_| table.caches().deep_readahead.buffer_bytes);
            let most = deep_bytes.unwrap_or(0).max(MAX_PLAIN_BYTES);
            if let Some(filled) = self.take_prefetched() {
                self.show(filled);
            }
            if !self.holds(block) {
                let span = span_around(table, block, passed.min(most), is_backward);
                if span.len / 2 < block.len || block.len >= LARGE_BLOCK_BYTES {
                    return Ok(table.read(block, cause)?.into());
                }
                self.fill(table, span, cause)?;
            }
            if !is_backward && passed >= MIN_DEEP_BYTES {
                self.prefetch(table, (passed / PREFETCH_DIVISOR).min(most), block.len);
            }
        }
        let start = (block.offset - self.offset) as usize;
        Ok(self.bytes.slice(start..start + block.len as usize))
    }

    fn end(&self) -> u64 {
        self.offset + self.bytes.len() as u64
    }

    fn holds(&self, block: BlockHandle) -> bool {
        block.offset >= self.offset && block.end() <= self.end()
    }

    fn fill(&mut self, table: &Table, span: BlockHandle, cause: Cause) -> Result<()> {
        self.bytes = Bytes::new();
        let mut buffer = self.deep.as_mut().map_or_else(Vec::new, |deep| deep.spare_buffer());
        table.count(cause, ReadCount::one(span.len));
        let place = table
            .with_file(span, |file| file.read_into(&mut buffer, span.offset, span.len as usize))?;
        self.show(Filled { buffer, place, offset: span.offset });
        Ok(())
    }

    /// It begins a little before the end of `bytes`, so that it has the block that lies across it.
    /// A failure is left for the read that needs those bytes.
    fn prefetch(&mut self, table: &Table, len: u64, block_bytes: u64) {
        let (end, data_bytes) = (self.end(), table.properties.data_bytes);
        let is_worthwhile = end < data_bytes && 4 * block_bytes <= len;
        let Some(deep) = self.deep.as_mut().filter(|_| is_worthwhile) else { return };
        let offset = end.saturating_sub(block_bytes + block_bytes / 4);
        let (span, buffer) =
            (BlockHandle { offset, len: len.min(data_bytes - offset) }, deep.spare_buffer());
        if let Some(prefetcher) = &mut deep.prefetcher
            && let Ok(file) = table.with_file(span, |file| Ok(file.clone()))
        {
            table.count(Cause::Scan, ReadCount::one(span.len));
            prefetcher.start(file, buffer, offset, span.len as usize);
        }
    }

    fn take_prefetched(&mut self) -> Option<Filled> {
        self.deep.as_mut()?.prefetcher.as_mut()?.finish()
    }

    fn show(&mut self, Filled { buffer, place, offset }: Filled) {
        let buffer = Arc::new(buffer);
        (self.bytes, self.offset) =
            (Bytes::from_owner(Shared(buffer.clone())).slice(place), offset);
        if let Some(deep) = &mut self.deep {
            deep.buffers.drain(..deep.buffers.len().saturating_sub(DEEP_BUFFERS - 1));
            deep.buffers.push(buffer);
        }
    }
}

impl Deep {
    fn new(table: &Table) -> Option<Box<Self>> {
        let caches = table.caches();
        let memory = caches.files.is_direct().then(|| caches.reserve_readahead(DEEP_BUFFERS))??;
        let prefetcher = caches.has_threads.then(Prefetcher::spawn).flatten();
        Some(Box::new(Self { buffers: Vec::new(), prefetcher, _memory: memory }))
    }

    fn spare_buffer(&mut self) -> Vec<u8> {
        let free = self.buffers.iter().position(|buffer| Arc::strong_count(buffer) == 1);
        free.and_then(|at| Arc::into_inner(self.buffers.remove(at))).unwrap_or_default()
    }
}

/// Up to `len` bytes of the table's data, which begin with `block` or end with it.
fn span_around(table: &Table, block: BlockHandle, len: u64, ends_with_it: bool) -> BlockHandle {
    match ends_with_it {
        true => BlockHandle { offset: block.end().saturating_sub(len), len: len.min(block.end()) },
        false => BlockHandle {
            len: len.min(table.properties.data_bytes.saturating_sub(block.offset)),
            ..block
        },
    }
}
