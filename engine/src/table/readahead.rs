//! Reads more at a time the longer the reads stay sequential, so that a short scan wastes little.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::file::Table;
use super::format::BlockHandle;
use crate::error::Result;
use crate::fs::StartedRead;
use crate::read_counts::{Cause, ReadCount};

/// Such a block has a read and an allocation of its own.
pub(super) const LARGE_BLOCK_BYTES: u64 = 64 << 10;
/// Through the page cache, the kernel reads further ahead itself.
const MAX_BUFFERED_BYTES: u64 = 128 << 10;
/// Past the page cache, a scan that has come this far starts each read while it uses the last.
const MIN_OVERLAPPED_BYTES: u64 = 64 << 10;
/// The last such read is wasted, so each takes only this share of what has been passed.
const OVERLAPPED_DIVISOR: u64 = 4;
/// The one in use, the one before it, whose last block still is, and a spare.
const MAX_KEPT_BUFFERS: usize = 3;

#[derive(Default)]
pub(super) struct Readahead {
    bytes: Bytes,
    offset: u64,
    /// The adjacent blocks that have been read since the last jump.
    streak: BlockHandle,
    /// The latest large buffers, to be used again once no block is part of them.
    buffers: Vec<Arc<Vec<u8>>>,
    /// The read of what follows `bytes`, after its offset.
    next: Option<Box<(u64, StartedRead)>>,
}

struct Shared(Arc<Vec<u8>>);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Readahead {
    /// Keeps its buffers.
    pub(super) fn switch_table(&mut self) {
        (self.bytes, self.streak, self.next) = (Bytes::new(), BlockHandle::default(), None);
    }

    pub(super) fn read(
        &mut self,
        table: &Table,
        block: BlockHandle,
        cause: Cause,
    ) -> Result<Bytes> {
        let is_backward = block.end() == self.streak.offset;
        if !is_backward && self.streak.end() != block.offset {
            self.streak = BlockHandle { offset: block.offset, len: 0 };
        }
        let passed = self.streak.len;
        self.streak = BlockHandle {
            offset: self.streak.offset.min(block.offset),
            len: passed.saturating_add(block.len),
        };
        if !self.holds(block) {
            let caches = table.caches();
            let is_deep = caches.files.is_direct() && cause == Cause::Scan;
            let most =
                if is_deep { caches.direct_readahead_bytes } else { 0 }.max(MAX_BUFFERED_BYTES);
            self.finish_next(table);
            if !self.holds(block)
                && !self.fill(table, block, passed.min(most), is_backward, cause)?
            {
                return Ok(table.read(block, cause)?.into());
            }
            if is_deep && !is_backward && passed >= MIN_OVERLAPPED_BYTES {
                let len = (passed / OVERLAPPED_DIVISOR).clamp(MIN_OVERLAPPED_BYTES, most);
                self.start_next(table, len, block.len);
            }
        }
        let start = (block.offset - self.offset) as usize;
        Ok(self.bytes.slice(start..start + block.len as usize))
    }

    fn holds(&self, block: BlockHandle) -> bool {
        block.offset >= self.offset && block.end() <= self.offset + self.bytes.len() as u64
    }

    /// Reads `ahead` bytes that begin or end with `block`, unless the block is better read alone.
    fn fill(
        &mut self,
        table: &Table,
        block: BlockHandle,
        ahead: u64,
        is_backward: bool,
        cause: Cause,
    ) -> Result<bool> {
        let span = match is_backward {
            true => BlockHandle {
                offset: block.end().saturating_sub(ahead),
                len: ahead.min(block.end()),
            },
            false => BlockHandle {
                len: ahead.min(table.properties.data_bytes.saturating_sub(block.offset)),
                ..block
            },
        };
        if span.len / 2 < block.len || block.len >= LARGE_BLOCK_BYTES {
            return Ok(false);
        }
        self.bytes = Bytes::new();
        let mut buffer = self.spare_buffer();
        table.count(cause, ReadCount::one(span.len));
        let place = table
            .with_file(span, |file| file.read_into(&mut buffer, span.offset, span.len as usize))?;
        self.show(buffer, place, span.offset);
        Ok(true)
    }

    /// It begins a little before the end of `bytes`, so that it has the block that lies across it.
    fn start_next(&mut self, table: &Table, len: u64, block_bytes: u64) {
        let (end, data_bytes) =
            (self.offset + self.bytes.len() as u64, table.properties.data_bytes);
        if end < data_bytes && 4 * block_bytes <= len {
            let offset = end.saturating_sub(block_bytes + block_bytes / 4);
            let (span, buffer) =
                (BlockHandle { offset, len: len.min(data_bytes - offset) }, self.spare_buffer());
            let batches = table.caches().files.batches();
            // A failure is left for the read that needs those bytes.
            let started = table
                .with_file(span, |file| Ok(batches.start(file, buffer, offset, span.len as usize)));
            self.next = started.ok().flatten().map(|read| Box::new((offset, read)));
            if self.next.is_some() {
                table.count(Cause::Scan, ReadCount::one(span.len));
            }
        }
    }

    fn finish_next(&mut self, table: &Table) {
        if let Some((offset, read)) = self.next.take().map(|next| *next)
            && let Some((buffer, place)) = table.caches().files.batches().finish(read)
        {
            self.show(buffer, place, offset);
        }
    }

    /// One that no block is part of any more, or else an empty one.
    fn spare_buffer(&mut self) -> Vec<u8> {
        let free = self.buffers.iter().position(|buffer| Arc::strong_count(buffer) == 1);
        free.and_then(|at| Arc::into_inner(self.buffers.remove(at))).unwrap_or_default()
    }

    fn show(&mut self, buffer: Vec<u8>, place: Range<usize>, offset: u64) {
        let (is_large, buffer) = (place.len() as u64 > MAX_BUFFERED_BYTES, Arc::new(buffer));
        (self.bytes, self.offset) =
            (Bytes::from_owner(Shared(buffer.clone())).slice(place), offset);
        // A small one is cheap to allocate, and is not worth holding twice.
        if is_large {
            self.buffers.drain(..self.buffers.len().saturating_sub(MAX_KEPT_BUFFERS - 1));
            self.buffers.push(buffer);
        }
    }
}
