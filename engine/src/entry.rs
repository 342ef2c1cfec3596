//! What an entry carries beside its key and value, and how large it may be.

use crate::error::{Error, Result};

/// The longest key.
pub const MAX_KEY_BYTES: usize = 65_535;
/// The longest value: 256 MiB.
pub const MAX_VALUE_BYTES: usize = 256 << 20;
/// The largest batch: 1 GiB of keys and values, with a few bytes for each operation.
pub const MAX_BATCH_BYTES: usize = 1 << 30;

pub(crate) type KeyspaceId = u32;

/// An operation's place in the write order of the whole store. The first is 1.
pub(crate) type Sequence = u64;

/// A sequence number and a kind, packed. Part of the table format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Tag(pub(crate) u64);

impl Tag {
    /// Kinds 2 to 7 are kept for merge operands, expiry and separated values.
    const KIND_BITS: u32 = 3;
    const KIND_MASK: u64 = (1 << Self::KIND_BITS) - 1;
    const DELETE: u64 = 0;
    const PUT: u64 = 1;
    pub(crate) const MAX_SEQUENCE: Sequence = u64::MAX >> Self::KIND_BITS;

    #[inline]
    pub(crate) fn put(sequence: Sequence) -> Self {
        Self(sequence << Self::KIND_BITS | Self::PUT)
    }

    #[inline]
    pub(crate) fn delete(sequence: Sequence) -> Self {
        Self(sequence << Self::KIND_BITS | Self::DELETE)
    }

    /// `None` for a kind that this release does not know.
    #[inline]
    pub(crate) fn parse(stored: u64) -> Option<Self> {
        (stored & Self::KIND_MASK <= Self::PUT).then_some(Self(stored))
    }

    #[inline]
    pub(crate) fn sequence(self) -> Sequence {
        self.0 >> Self::KIND_BITS
    }

    #[inline]
    pub(crate) fn with_sequence(self, sequence: Sequence) -> Self {
        Self(sequence << Self::KIND_BITS | self.0 & Self::KIND_MASK)
    }

    #[inline]
    pub(crate) fn is_delete(self) -> bool {
        self.0 & Self::KIND_MASK == Self::DELETE
    }
}

#[inline]
pub(crate) fn check_sizes(key: &[u8], value: &[u8]) -> Result<()> {
    if key.len() > MAX_KEY_BYTES {
        return Err(Error::KeyTooLarge { bytes: key.len() });
    }
    if value.len() > MAX_VALUE_BYTES {
        return Err(Error::ValueTooLarge { bytes: value.len() });
    }
    Ok(())
}
