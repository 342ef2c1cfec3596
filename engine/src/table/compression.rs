//! Compression of data blocks.

use lz4_flex::block as lz4;

use crate::error::{Error, Result};

/// From this size, a block is sampled before LZ4 gets all of it, and its buffer is not kept.
const LARGE_BLOCK_BYTES: usize = 1 << 20;
/// LZ4 looks no further back than this, so a sample of this size shows what it would find.
const SAMPLE_BYTES: usize = 64 << 10;
const SAMPLES: usize = 4;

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

    /// The most that one stored byte can expand to. A longer claim is damage, and gets no memory.
    fn max_ratio(self) -> usize {
        match self {
            Self::None => 1,
            Self::Lz4 => 255,
            Self::Zstd => 1 << 15,
        }
    }
}

pub(crate) fn check_zstd_level(level: i32) -> Result<()> {
    if (-7..=22).contains(&level) {
        return Ok(());
    }
    Err(Error::invalid(format!("the zstd level must be from -7 to 22, not {level}")))
}

/// Compresses blocks, keeping its buffers between them.
pub(crate) struct Compressor {
    kind: Compression,
    buffer: Vec<u8>,
    /// 0 for the default.
    #[cfg_attr(not(feature = "zstd"), expect(dead_code))]
    zstd_level: i32,
    #[cfg(feature = "zstd")]
    zstd: Option<zstd::bulk::Compressor<'static>>,
}

impl Compressor {
    pub(crate) fn new(kind: Compression, zstd_level: i32) -> Self {
        Self {
            kind,
            zstd_level,
            buffer: Vec::new(),
            #[cfg(feature = "zstd")]
            zstd: None,
        }
    }

    /// The bytes to store for the block that `pieces` make up, unless it is best stored as it is.
    pub(crate) fn compress(&mut self, pieces: &[&[u8]]) -> Option<(&[u8], Compression)> {
        if self.kind == Compression::None || pieces.iter().any(|piece| self.resists_lz4(piece)) {
            return None;
        }
        let len = match pieces {
            [block] => self.shrink(block),
            _ => self.shrink(&pieces.concat()),
        }?;
        Some((&self.buffer[..len], self.kind))
    }

    pub(crate) fn release_large_buffer(&mut self) {
        if self.buffer.len() > LARGE_BLOCK_BYTES {
            self.buffer = Vec::new();
        }
    }

    /// Whether `piece` is large and no sample of it shrinks, as with an image or an archive.
    /// Trying all of it would copy it twice for nothing.
    fn resists_lz4(&mut self, piece: &[u8]) -> bool {
        self.kind == Compression::Lz4
            && piece.len() >= LARGE_BLOCK_BYTES
            && (0..SAMPLES).all(|sample| {
                let start = (piece.len() - SAMPLE_BYTES) / (SAMPLES - 1) * sample;
                self.shrink(&piece[start..][..SAMPLE_BYTES]).is_none()
            })
    }

    /// Compresses into the buffer, and returns the length if it saves an eighth.
    fn shrink(&mut self, block: &[u8]) -> Option<usize> {
        let room = size_of::<u32>() + lz4::get_maximum_output_size(block.len());
        if self.buffer.len() < room {
            // Fresh zeros take no memory until they are written. Without them, do not compress.
            self.buffer = bytemuck::try_zeroed_vec(room.next_multiple_of(4096)).ok()?;
        }
        let (raw_len, output) = self.buffer.split_first_chunk_mut()?;
        *raw_len = (block.len() as u32).to_le_bytes();
        let len = match self.kind {
            Compression::Lz4 => lz4::compress_into(block, output).ok()?,
            #[cfg(feature = "zstd")]
            Compression::Zstd => {
                if self.zstd.is_none() {
                    self.zstd = zstd::bulk::Compressor::new(self.zstd_level).ok();
                }
                self.zstd.as_mut()?.compress_to_buffer(block, output).ok()?
            }
            _ => return None,
        };
        Some(size_of::<u32>() + len).filter(|&len| len < block.len() - block.len() / 8)
    }
}

/// Undoes [`Compressor::compress`]. `None` if the bytes are damaged, or claim over `max_bytes`.
pub(crate) fn decompress(kind: Compression, stored: &[u8], max_bytes: usize) -> Option<Vec<u8>> {
    let (raw_len, input) = stored.split_first_chunk()?;
    let raw_len = u32::from_le_bytes(*raw_len) as usize;
    if raw_len > max_bytes.min(input.len().saturating_mul(kind.max_ratio())) {
        return None;
    }
    let block = match kind {
        Compression::Lz4 => lz4::decompress(input, raw_len).ok()?,
        #[cfg(feature = "zstd")]
        Compression::Zstd => zstd::bulk::decompress(input, raw_len).ok()?,
        _ => return None,
    };
    (block.len() == raw_len).then_some(block)
}
