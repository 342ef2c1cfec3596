//! Reads more at a time the longer the reads stay sequential, so that a short scan wastes little.

use std::sync::Arc;

use bytes::Bytes;

use super::file::Table;
use super::format::BlockHandle;
use crate::error::Result;
use crate::read_counts::{Cause, ReadCount};

/// Such a block has a read and an allocation of its own.
pub(super) const LARGE_BLOCK_BYTES: u64 = 64 << 10;
/// Through the page cache, the kernel reads further ahead itself.
const MAX_BUFFERED_BYTES: u64 = 128 << 10;

#[derive(Default)]
pub(super) struct Readahead {
    bytes: Bytes,
    offset: u64,
    /// The adjacent blocks that have been read since the last jump.
    streak: BlockHandle,
    /// The buffer behind `bytes`, and the one before it, whose last block was still in use.
    buffers: [Option<Arc<Vec<u8>>>; 2],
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
            self.streak = BlockHandle { offset: block.offset, len: 0 };
        }
        let passed = self.streak.len;
        self.streak = BlockHandle {
            offset: self.streak.offset.min(block.offset),
            len: passed.saturating_add(block.len),
        };
        if block.offset < self.offset || block.end() > self.offset + self.bytes.len() as u64 {
            let caches = table.caches();
            let is_deep = caches.files.is_direct() && cause == Cause::Scan;
            let ahead = passed.min(
                if is_deep { caches.direct_readahead_bytes } else { 0 }.max(MAX_BUFFERED_BYTES),
            );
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
                return Ok(table.read(block, cause)?.into());
            }
            self.fill(table, span, cause)?;
        }
        let start = (block.offset - self.offset) as usize;
        Ok(self.bytes.slice(start..start + block.len as usize))
    }

    fn fill(&mut self, table: &Table, span: BlockHandle, cause: Cause) -> Result<()> {
        self.bytes = Bytes::new();
        self.buffers.swap(0, 1);
        let mut buffer = self.buffers[0].take().and_then(Arc::into_inner).unwrap_or_default();
        table.count(cause, ReadCount::one(span.len));
        let place = table
            .with_file(span, |file| file.read_into(&mut buffer, span.offset, span.len as usize))?;
        let buffer = Arc::new(buffer);
        (self.bytes, self.offset) =
            (Bytes::from_owner(Shared(buffer.clone())).slice(place), span.offset);
        // A small one is cheap to allocate, and is not worth holding twice.
        self.buffers[0] = (span.len > MAX_BUFFERED_BYTES).then_some(buffer);
        Ok(())
    }
}
