//! Compresses and seals a table's blocks, and writes them in large pieces.

use super::compression::{Compression, Compressor};
use super::format::{BlockHandle, Footer, block_trailer};
use crate::error::Result;
use crate::fs::OutputFile;

/// Every write but the last is a multiple of this. The page cache keeps aligned writes in larger
/// pages, which read faster.
const WRITE_BYTES: usize = 256 << 10;

pub(super) struct BlockOutput {
    file: BufferedFile,
    compressor: Compressor,
}

impl BlockOutput {
    pub(super) fn new(file: OutputFile, salt: u32, compressor: Compressor) -> Self {
        let file = BufferedFile { file, buffer: Vec::new(), offset: 0, salt };
        Self { file, compressor }
    }

    /// Where the next block will start.
    #[inline]
    pub(super) fn offset(&self) -> u64 {
        self.file.offset
    }

    pub(super) fn salt(&self) -> u32 {
        self.file.salt
    }

    /// Writes a block as it is.
    pub(super) fn write(&mut self, block: &[u8]) -> Result<BlockHandle> {
        self.write_pieces(&[block])
    }

    pub(super) fn write_pieces(&mut self, pieces: &[&[u8]]) -> Result<BlockHandle> {
        self.file.write_block(pieces, Compression::None)
    }

    /// Writes the data block that `pieces` make up, compressed if that pays.
    pub(super) fn write_data(&mut self, pieces: &[&[u8]]) -> Result<BlockHandle> {
        let handle = match self.compressor.compress(pieces) {
            Some((payload, kind)) => self.file.write_block(&[payload], kind),
            None => self.file.write_block(pieces, Compression::None),
        };
        self.compressor.release_large_buffer();
        handle
    }

    /// Writes the footer and syncs. Returns the file's size.
    pub(super) fn finish(self, properties: BlockHandle, version: u32) -> Result<u64> {
        let BufferedFile { file, mut buffer, offset, salt } = self.file;
        let written = offset - buffer.len() as u64;
        Footer { properties, salt }.encode(version, &mut buffer);
        file.write(&buffer)?;
        file.sync()?;
        Ok(written + buffer.len() as u64)
    }
}

struct BufferedFile {
    file: OutputFile,
    /// Less than [`WRITE_BYTES`].
    buffer: Vec<u8>,
    offset: u64,
    salt: u32,
}

impl BufferedFile {
    fn write_block(&mut self, pieces: &[&[u8]], kind: Compression) -> Result<BlockHandle> {
        let offset = self.offset;
        pieces.iter().try_for_each(|piece| self.append(piece))?;
        self.append(&block_trailer(pieces, kind, self.salt, offset))?;
        Ok(BlockHandle { offset, len: self.offset - offset })
    }

    /// Copies only the ends of a long slice. Its middle goes straight to the file.
    fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.offset += bytes.len() as u64;
        if let Some((filling, rest)) = bytes.split_at_checked(WRITE_BYTES - self.buffer.len()) {
            self.buffer.reserve_exact(filling.len());
            self.buffer.extend_from_slice(filling);
            self.file.write(&self.buffer)?;
            self.buffer.clear();
            let (middle, end) = rest.split_at(rest.len() - rest.len() % WRITE_BYTES);
            self.file.write(middle)?;
            bytes = end;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }
}
