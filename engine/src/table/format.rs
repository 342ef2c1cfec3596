//! The frame of a table file: block trailers and the footer.
//!
//! ```text
//! data blocks | index partitions | top index | filter | properties | footer
//! ```
//!
//! Every block ends in a trailer: a compression code (1) and a checksum (4). The checksum covers
//! the block's offset and its table's salt, so an intact block in the wrong place or file fails it.

use std::path::Path;

use bytes::Bytes;
use crc_fast::{CrcAlgorithm, Digest};

use super::compression::{Compression, decompress};
use crate::coding::{Decoder, LATEST_FORMAT, checksum};
use crate::error::{Error, Result};
use crate::limits::MAX_VALUE_BYTES;

const MAGIC: [u8; 8] = *b"fusekv-T";
pub(super) const TRAILER_BYTES: usize = 5;
pub(crate) const FOOTER_BYTES: usize = 36;
pub(crate) const MAX_BLOCK_SIZE_OPTION: usize = 4 << 20;
/// The longest block before compression: a nearly full one, then the largest entry. This writer
/// gives a large value its own block, but older tables have such blocks.
pub(crate) const MAX_BLOCK_BYTES: usize = MAX_VALUE_BYTES + 2 * MAX_BLOCK_SIZE_OPTION;

/// Where a block lies, trailer included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct BlockHandle {
    pub(crate) offset: u64,
    pub(crate) len: u64,
}

impl BlockHandle {
    pub(crate) fn end(self) -> u64 {
        self.offset.saturating_add(self.len)
    }
}

/// The checksum of the block at `offset` of the table with `salt`.
#[inline]
pub(crate) fn block_checksum(sealed: &[u8], salt: u32, offset: u64) -> u32 {
    checksum(sealed, offset) ^ salt
}

/// The trailer of the block that `pieces` make up, as it will lie at `offset`.
pub(crate) fn block_trailer(
    pieces: &[&[u8]],
    kind: Compression,
    salt: u32,
    offset: u64,
) -> [u8; TRAILER_BYTES] {
    let mut digest = Digest::new(CrcAlgorithm::Crc32Iscsi);
    pieces.iter().for_each(|piece| digest.update(piece));
    digest.update(&[kind.code()]);
    // The CRC of no bytes is 0, which leaves the part that the salt and the offset add.
    let [a, b, c, d] = (digest.finalize() as u32 ^ block_checksum(&[], salt, offset)).to_le_bytes();
    [kind.code(), a, b, c, d]
}

/// Checks the trailer of a block that was read from `offset`, and returns its payload.
pub(crate) fn check_block<'a>(
    stored: &'a [u8],
    path: &Path,
    salt: u32,
    offset: u64,
) -> Result<(&'a [u8], Compression)> {
    let damaged = |reason| Error::corruption(path, offset, reason);
    let (sealed, sum) =
        stored.split_last_chunk().ok_or_else(|| damaged("the block is too short"))?;
    if block_checksum(sealed, salt, offset) != u32::from_le_bytes(*sum) {
        return Err(damaged("the block fails its checksum"));
    }
    let (&code, payload) = sealed.split_last().ok_or_else(|| damaged("the block is too short"))?;
    let kind = Compression::from_code(code).ok_or_else(|| damaged("unknown compression"))?;
    Ok((payload, kind))
}

/// The contents of a block that was read from `offset`, checked and decompressed.
pub(crate) fn unseal_block(
    mut stored: Bytes,
    path: &Path,
    salt: u32,
    offset: u64,
) -> Result<Bytes> {
    match check_block(&stored, path, salt, offset)? {
        (payload, Compression::None) => {
            let len = payload.len();
            stored.truncate(len);
            Ok(stored)
        }
        (payload, kind) => {
            kind.check_supported()?;
            let block = decompress(kind, payload, MAX_BLOCK_BYTES).map(Bytes::from);
            block.ok_or_else(|| Error::corruption(path, offset, "the block does not decompress"))
        }
    }
}

/// The end of a table. Every later version keeps this layout, so that it can be recognised.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Footer {
    pub(crate) properties: BlockHandle,
    /// Random, and different for each table. The manifest repeats it to detect a swapped file.
    pub(crate) salt: u32,
}

impl Footer {
    pub(crate) fn encode(self, version: u32, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.properties.offset.to_le_bytes());
        out.extend_from_slice(&self.properties.len.to_le_bytes());
        out.extend_from_slice(&self.salt.to_le_bytes());
        out.extend_from_slice(&version.to_le_bytes());
        let sum = checksum(&out[start..], 0);
        out.extend_from_slice(&sum.to_le_bytes());
        out.extend_from_slice(&MAGIC);
    }

    /// Parses the last bytes of a file, which start at `offset`.
    pub(crate) fn decode(bytes: &[u8], path: &Path, offset: u64) -> Result<Self> {
        let damaged = |reason| Error::corruption(path, offset, reason);
        let no_footer = || damaged("no table footer: the file is cut short, or not a fusekv table");
        let (fields, sum) =
            bytes.strip_suffix(&MAGIC).and_then(<[u8]>::split_last_chunk).ok_or_else(no_footer)?;
        if checksum(fields, 0) != u32::from_le_bytes(*sum) {
            return Err(damaged("the footer fails its checksum"));
        }
        let mut decoder = Decoder(fields);
        let mut parse = || {
            let properties = BlockHandle { offset: decoder.u64()?, len: decoder.u64()? };
            Some((Self { properties, salt: decoder.u32()? }, decoder.u32()?))
        };
        let (footer, version) = parse().ok_or_else(no_footer)?;
        if version > LATEST_FORMAT {
            return Err(Error::NewerFormat { path: path.to_owned(), version });
        }
        if footer.properties.end() != offset {
            return Err(damaged("the footer does not match the file's length"));
        }
        Ok(footer)
    }
}
