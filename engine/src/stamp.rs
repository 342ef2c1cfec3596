//! The times that come before the value of an expiring entry or a merge operand.
//!
//! ```text
//! expiring value   expiry + 1 (varint) | value
//! merge operand    expiry + 1, or 0 for never (varint) | time of the write (varint) | operand
//! ```

use crate::clock::{Millis, NEVER};
use crate::coding::{Decoder, put_varint};
use crate::entry::Kind;

pub(crate) const MAX_STAMP_BYTES: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// The entry is gone from this time on.
    pub(crate) expires_at: Millis,
    /// Only an operand has one.
    pub(crate) written_at: Millis,
}

impl Stamp {
    pub(crate) const NONE: Self = Self { expires_at: NEVER, written_at: NEVER };

    /// Appends the stored form of `value`, for an entry of `kind`.
    pub(crate) fn encode(self, kind: Kind, value: &[u8], out: &mut Vec<u8>) {
        if kind.is_stamped() {
            put_varint(out, self.expires_at.wrapping_add(1));
        }
        if kind == Kind::Operand {
            put_varint(out, self.written_at);
        }
        out.extend_from_slice(value);
    }

    /// The stamp of a stored value, and the value itself. `None` if it does not parse.
    #[inline]
    pub(crate) fn parse(kind: Kind, stored: &[u8]) -> Option<(Self, &[u8])> {
        let (mut stamp, mut decoder) = (Self::NONE, Decoder(stored));
        if kind.is_stamped() {
            stamp.expires_at = decoder.varint()?.wrapping_sub(1);
        }
        if kind == Kind::Operand {
            stamp.written_at = decoder.varint()?;
        }
        Some((stamp, decoder.0))
    }

    /// For an entry that a block or a log record has given, both of which check that it parses.
    #[inline]
    pub(crate) fn split(kind: Kind, stored: &[u8]) -> (Self, &[u8]) {
        Self::parse(kind, stored).unwrap_or((Self::NONE, stored))
    }
}

/// What some entries have in the way of times.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct StampSummary {
    pub(crate) operands: u64,
    /// Values and operands that expire.
    pub(crate) expiring: u64,
    pub(crate) oldest_operand: Millis,
    /// From this time on, none of them holds anything.
    pub(crate) all_expired_at: Millis,
}

impl Default for StampSummary {
    fn default() -> Self {
        Self { operands: 0, expiring: 0, oldest_operand: NEVER, all_expired_at: 0 }
    }
}

impl StampSummary {
    pub(crate) fn is_empty(&self) -> bool {
        self.operands == 0 && self.expiring == 0
    }

    #[inline]
    pub(crate) fn add(&mut self, kind: Kind, stored: &[u8]) {
        let stamp = Stamp::split(kind, stored).0;
        self.operands += u64::from(kind == Kind::Operand);
        self.expiring += u64::from(stamp.expires_at != NEVER);
        self.oldest_operand = self.oldest_operand.min(stamp.written_at);
        self.all_expired_at = match kind {
            Kind::Delete => self.all_expired_at,
            Kind::ExpiringPut => self.all_expired_at.max(stamp.expires_at),
            // An operand lives as long as the value that it joins.
            Kind::Put | Kind::Operand => NEVER,
        };
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let numbers = [self.operands, self.expiring, self.oldest_operand, self.all_expired_at];
        numbers.into_iter().for_each(|number| put_varint(out, number));
    }

    pub(crate) fn decode(decoder: &mut Decoder<'_>) -> Option<Self> {
        Some(Self {
            operands: decoder.varint()?,
            expiring: decoder.varint()?,
            oldest_operand: decoder.varint()?,
            all_expired_at: decoder.varint()?,
        })
    }
}
