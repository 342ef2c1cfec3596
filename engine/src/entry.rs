//! What an entry carries beside its key and value.

use crate::error::{Error, Result};
use crate::limits::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

pub(crate) type KeyspaceId = u32;

/// An operation's place in the write order of the whole store. The first is 1.
pub(crate) type Sequence = u64;

/// A batch that reads its own writes numbers them from here, after every write of a store.
pub(crate) const FIRST_OWN_SEQUENCE: Sequence = Trailer::MAX_SEQUENCE / 2 + (1 << 32);

/// What an entry says of its key. The codes are part of the table format, which keeps 4 to 7 free.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Delete = 0,
    Put = 1,
    ExpiringPut = 2,
    /// What a merge wrote. The key's value depends on its older versions.
    Operand = 3,
}

impl Kind {
    /// Whether its stored value starts with a [`Stamp`](crate::stamp::Stamp).
    #[inline]
    pub(crate) fn is_stamped(self) -> bool {
        self as u8 > Self::Put as u8
    }
}

/// A sequence number and a kind, packed. Part of the table format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Trailer(pub(crate) u64);

impl Trailer {
    const KIND_BITS: u32 = 3;
    const KIND_MASK: u64 = (1 << Self::KIND_BITS) - 1;
    pub(crate) const MAX_SEQUENCE: Sequence = u64::MAX >> Self::KIND_BITS;

    #[inline]
    pub(crate) fn new(sequence: Sequence, kind: Kind) -> Self {
        Self(sequence << Self::KIND_BITS | kind as u64)
    }

    #[inline]
    pub(crate) fn put(sequence: Sequence) -> Self {
        Self::new(sequence, Kind::Put)
    }

    #[inline]
    pub(crate) fn delete(sequence: Sequence) -> Self {
        Self::new(sequence, Kind::Delete)
    }

    /// `None` for a kind that this release does not know.
    #[inline]
    pub(crate) fn parse(stored: u64) -> Option<Self> {
        (stored & Self::KIND_MASK <= Kind::Operand as u64).then_some(Self(stored))
    }

    #[inline]
    pub(crate) fn sequence(self) -> Sequence {
        self.0 >> Self::KIND_BITS
    }

    #[inline]
    pub(crate) fn kind(self) -> Kind {
        match self.0 & 3 {
            0 => Kind::Delete,
            1 => Kind::Put,
            2 => Kind::ExpiringPut,
            _ => Kind::Operand,
        }
    }

    #[inline]
    pub(crate) fn with_sequence(self, sequence: Sequence) -> Self {
        Self::new(sequence, self.kind())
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
