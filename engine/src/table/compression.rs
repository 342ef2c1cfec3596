//! Compression of data blocks.

use std::path::Path;

use lz4_flex::block as lz4;

use super::format::MAX_BLOCK_BYTES;
use crate::error::{Error, Result};

/// How data blocks are compressed. A block that shrinks by less than an eighth is stored as it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// Not at all.
    None,
    /// With LZ4.
    #[default]
    Lz4,
    /// With Zstandard: smaller and slower. Needs the `zstd` feature.
    Zstd,
}

impl Compression {
    /// Part of the table and manifest formats.
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::None => 0,
            Self::Lz4 => 1,
            Self::Zstd => 2,
        }
    }

    pub(crate) fn from_code(code: u8) -> Option<Self> {
        [Self::None, Self::Lz4, Self::Zstd].into_iter().find(|kind| kind.code() == code)
    }

    pub(crate) fn check_supported(self) -> Result<()> {
        if self == Self::Zstd && !cfg!(feature = "zstd") {
            let reason = "zstd compression needs fusekv built with its `zstd` feature";
            return Err(Error::Unsupported(reason.to_owned()));
        }
        Ok(())
    }

    /// The most that one stored byte can expand to. It keeps a bad length from costing memory.
    fn max_ratio(self) -> usize {
        match self {
            Self::None => 1,
            Self::Lz4 => 255,
            Self::Zstd => 1 << 15,
        }
    }
}

/// Compresses blocks, keeping its buffers between them.
pub(crate) struct Compressor {
    kind: Compression,
    buffer: Vec<u8>,
    #[cfg(feature = "zstd")]
    zstd: Option<zstd::bulk::Compressor<'static>>,
}

impl Compressor {
    pub(crate) fn new(kind: Compression) -> Self {
        Self {
            kind,
            buffer: Vec::new(),
            #[cfg(feature = "zstd")]
            zstd: None,
        }
    }

    /// The bytes to store for `block`, and how they are compressed.
    pub(crate) fn compress<'a>(&'a mut self, block: &'a [u8]) -> (&'a [u8], Compression) {
        match self.fill_buffer(block) {
            Some(len) if len < block.len() - block.len() / 8 => (&self.buffer[..len], self.kind),
            _ => (block, Compression::None),
        }
    }

    fn fill_buffer(&mut self, block: &[u8]) -> Option<usize> {
        if self.kind == Compression::None {
            return None;
        }
        let room = size_of::<u32>() + lz4::get_maximum_output_size(block.len());
        self.buffer.resize(room.max(self.buffer.len()), 0);
        let (raw_len, output) = self.buffer.split_first_chunk_mut()?;
        *raw_len = (block.len() as u32).to_le_bytes();
        let len = match self.kind {
            Compression::Lz4 => lz4::compress_into(block, output).ok()?,
            #[cfg(feature = "zstd")]
            Compression::Zstd => {
                if self.zstd.is_none() {
                    self.zstd = zstd::bulk::Compressor::new(zstd::DEFAULT_COMPRESSION_LEVEL).ok();
                }
                self.zstd.as_mut()?.compress_to_buffer(block, output).ok()?
            }
            _ => return None,
        };
        Some(size_of::<u32>() + len)
    }
}

/// Undoes [`Compressor::compress`] for the block at `offset` of `path`.
pub(crate) fn decompress(
    kind: Compression,
    stored: &[u8],
    path: &Path,
    offset: u64,
) -> Result<Vec<u8>> {
    kind.check_supported()?;
    let expand = || {
        let (raw_len, input) = stored.split_first_chunk()?;
        let raw_len = u32::from_le_bytes(*raw_len) as usize;
        if raw_len > MAX_BLOCK_BYTES.min(input.len().saturating_mul(kind.max_ratio())) {
            return None;
        }
        let block = match kind {
            Compression::Lz4 => lz4::decompress(input, raw_len).ok()?,
            #[cfg(feature = "zstd")]
            Compression::Zstd => zstd::bulk::decompress(input, raw_len).ok()?,
            _ => return None,
        };
        (block.len() == raw_len).then_some(block)
    };
    expand().ok_or_else(|| Error::corruption(path, offset, "the block does not decompress"))
}
