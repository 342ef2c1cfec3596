//! Finds a table's data blocks: by its index where that is readable, and else by their checksums.

use std::collections::VecDeque;

use bytes::Bytes;
use crc_fast::{CrcAlgorithm, Digest};

use super::source::{Source, damage_apart};
use crate::error::{Error, Result};
use crate::fs::{InputFile, StoreFile};
use crate::read_counts::Cause;
use crate::table::compression::Compression;
use crate::table::file::Table;
use crate::table::format::{BlockHandle, MAX_BLOCK_BYTES, block_checksum, unseal_block};

/// A search reads no further past a block's end than this, so a bad sector costs few neighbours.
const SEARCH_STEP_BYTES: u64 = 4096;
const CHECKSUM_BYTES: usize = 4;

/// A pass over one file's blocks in order.
pub(super) struct Blocks<'a> {
    source: &'a Source,
    file: StoreFile,
    /// `None` if the footer, the properties or the top index is lost.
    pub(super) table: Option<Box<Table>>,
    /// `None` if the manifest has lost it too, and so no block can be checked.
    salt: Option<u32>,
    next_partition: usize,
    /// The blocks ahead that the index has located.
    indexed: VecDeque<BlockHandle>,
    /// Where the next block starts. `None` once that cannot be known.
    offset: Option<u64>,
}

impl<'a> Blocks<'a> {
    pub(super) fn new(
        source: &'a Source,
        file: StoreFile,
        table: Option<Box<Table>>,
        recorded_salt: Option<u32>,
    ) -> Self {
        let salt = table.as_ref().map(|table| table.footer.salt).or(recorded_salt);
        let indexed = VecDeque::new();
        Self { source, file, table, salt, next_partition: 0, indexed, offset: Some(0) }
    }

    pub(super) fn stop(&mut self) {
        self.offset = None;
    }

    pub(super) fn damaged(&self, offset: u64, reason: &str) -> Error {
        Error::corruption(&self.source.folder.path_of(self.file), offset, reason)
    }

    /// The next block's offset and contents, or why it is unreadable. Without a table to say where
    /// the data ends, index blocks follow.
    pub(super) fn next(&mut self) -> Result<Option<Result<(u64, Bytes)>>> {
        let data_end = self.table.as_ref().map_or(u64::MAX, |table| table.properties.data_bytes);
        let Some(offset) = self.offset.filter(|&offset| offset < data_end) else { return Ok(None) };
        let indexed = self.first_indexed_from(offset)?;
        let block = match (&self.table, indexed) {
            (Some(table), Some(handle)) if handle.offset == offset => {
                self.offset = Some(handle.end());
                table.read_block(handle, Cause::Other)
            }
            _ => {
                self.offset = indexed.map(|handle| handle.offset);
                self.search(offset, self.offset.unwrap_or(data_end))
            }
        };
        Ok(Some(damage_apart(block)?.map(|block| (offset, block))))
    }

    fn first_indexed_from(&mut self, offset: u64) -> Result<Option<BlockHandle>> {
        let Some(table) = &self.table else { return Ok(None) };
        loop {
            while self.indexed.pop_front_if(|it| it.offset < offset || it.len == 0).is_some() {}
            if !self.indexed.is_empty() || self.next_partition == table.top_index.len() {
                return Ok(self.indexed.front().copied());
            }
            let partition =
                table.read_index(table.top_index.handle(self.next_partition), Cause::Other);
            if let Ok(index) = damage_apart(partition)? {
                self.indexed.extend((0..index.len()).map(|position| index.handle(position)));
            }
            self.next_partition += 1;
        }
    }

    /// Reads the block at `offset`, which ends by `limit`, and moves past it.
    fn search(&mut self, offset: u64, limit: u64) -> Result<Bytes> {
        let no_block = || self.damaged(offset, "no whole block starts here");
        let (file, salt) = (self.source.open(self.file)?, self.salt.ok_or_else(no_block)?);
        let longest = (MAX_BLOCK_BYTES + 1 + CHECKSUM_BYTES) as u64;
        let limit = limit.min(file.size()?).min(offset.saturating_add(longest));
        let stored = read_to_trailer(&file, salt, offset, limit)?.ok_or_else(no_block)?;
        self.offset = Some(offset + stored.len() as u64);
        unseal_block(stored.into(), &self.source.folder.path_of(self.file), salt, offset)
    }
}

/// The bytes from `offset` through the first trailer that seals them.
fn read_to_trailer(
    file: &InputFile,
    salt: u32,
    offset: u64,
    limit: u64,
) -> Result<Option<Vec<u8>>> {
    let (mut bytes, mut digest) = (Vec::new(), Digest::new(CrcAlgorithm::Crc32Iscsi));
    let place = block_checksum(&[], salt, offset);
    // No block is empty, so its trailer's first byte is never the block's.
    let (mut digested, mut code_at) = (0, 1);
    let mut next = offset;
    while next < limit {
        let len = (SEARCH_STEP_BYTES - next % SEARCH_STEP_BYTES).min(limit - next);
        bytes.extend(file.read(next, len)?);
        next += len;
        while let Some(&[code, sum @ ..]) =
            bytes.get(code_at..).and_then(<[u8]>::first_chunk::<{ 1 + CHECKSUM_BYTES }>)
        {
            code_at += 1;
            if Compression::from_code(code).is_some() {
                digest.update(&bytes[digested..code_at]);
                digested = code_at;
                if digest.finalize() as u32 ^ place == u32::from_le_bytes(sum) {
                    bytes.truncate(code_at + CHECKSUM_BYTES);
                    return Ok(Some(bytes));
                }
            }
        }
    }
    Ok(None)
}
