//! A cached entry's bytes: a header of varints, the key and the value.

use super::blocks::SampledBlock;
use super::epoch::Epoch;
use crate::coding::Decoder;

pub(super) struct Header {
    pub(super) keyspace: u64,
    pub(super) epoch: Epoch,
    pub(super) block: Option<SampledBlock>,
}

pub(super) struct Record<'a> {
    pub(super) header: Header,
    pub(super) key: &'a [u8],
    pub(super) value: &'a [u8],
}

/// Room for five varints, on the stack.
pub(super) struct EncodedHeader {
    bytes: [u8; 64],
    len: usize,
}

impl Header {
    #[inline]
    pub(super) fn encode(&self, key: &[u8]) -> EncodedHeader {
        let mut out = EncodedHeader { bytes: [0; 64], len: 0 };
        out.push(self.keyspace);
        out.push(self.epoch.0);
        out.push((key.len() as u64) << 1 | u64::from(self.block.is_some()));
        if let Some(block) = self.block {
            out.push(block.hash.into());
            out.push(block.bytes.into());
        }
        out
    }
}

impl<'a> Record<'a> {
    #[inline]
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut decoder = Decoder(bytes);
        let (keyspace, epoch) = (decoder.varint()?, Epoch(decoder.varint()?));
        let key_len = decoder.number::<usize>()?;
        let block = match key_len & 1 {
            0 => None,
            _ => Some(SampledBlock { hash: decoder.number()?, bytes: decoder.number()? }),
        };
        let key = decoder.take(key_len >> 1)?;
        Some(Self { header: Header { keyspace, epoch, block }, key, value: decoder.0 })
    }
}

impl EncodedHeader {
    #[inline]
    fn push(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.bytes[self.len] = value as u8 | 0x80;
            (self.len, value) = (self.len + 1, value >> 7);
        }
        self.bytes[self.len] = value as u8;
        self.len += 1;
    }
}

impl AsRef<[u8]> for EncodedHeader {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
