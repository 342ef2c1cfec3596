//! The payloads of log records.

use crate::clock::Millis;
use crate::coding::{Decoder, put_bytes, put_varint};
use crate::entry::{KeyspaceId, Kind, Sequence, Trailer, check_sizes};
use crate::error::{Error, Result};
use crate::limits::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
use crate::stamp::{MAX_STAMP_BYTES, Stamp};

// Tags are part of the format.
const BATCH: u8 = 1;
const FOLLOWS: u8 = 2;
const IN_TABLES: u8 = 3;

/// The codes up to `Operand` are part of the format. The others are requests, which only a batch
/// holds: a write turns them into those.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Action {
    Delete = 0,
    Put = 1,
    /// From the key up to, but not including, the value.
    DeleteRange = 2,
    ExpiringPut = 3,
    Operand = 4,
    /// A put whose value starts with eight bytes of its time to live.
    PutFor = 5,
    /// An operand with no stamp yet.
    Merge = 6,
    /// From the key on, with no end.
    DeleteFrom = 7,
}

impl Action {
    const ALL: [Self; 8] = [
        Self::Delete,
        Self::Put,
        Self::DeleteRange,
        Self::ExpiringPut,
        Self::Operand,
        Self::PutFor,
        Self::Merge,
        Self::DeleteFrom,
    ];

    #[inline]
    pub(crate) fn is_request(self) -> bool {
        self as u8 > Self::Operand as u8
    }

    pub(crate) fn deletes_range(self) -> bool {
        matches!(self, Self::DeleteRange | Self::DeleteFrom)
    }

    /// The kind of entry that it writes, or `None` for a range.
    #[inline]
    pub(crate) fn kind(self) -> Option<Kind> {
        match self {
            Self::Delete => Some(Kind::Delete),
            Self::Put => Some(Kind::Put),
            Self::ExpiringPut | Self::PutFor => Some(Kind::ExpiringPut),
            Self::Operand | Self::Merge => Some(Kind::Operand),
            Self::DeleteRange | Self::DeleteFrom => None,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Operation<'a> {
    pub(crate) action: Action,
    pub(crate) keyspace: KeyspaceId,
    pub(crate) key: &'a [u8],
    pub(crate) value: &'a [u8],
}

impl<'a> Operation<'a> {
    /// Refuses what is over a limit, or is no range.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        if self.action != Action::DeleteRange {
            return check_sizes(self.key, self.without_ttl().1);
        }
        check_sizes(self.key, &[]).and(check_sizes(self.value, &[]))?;
        if self.key > self.value {
            return Err(Error::invalid("the range to delete ends before it starts"));
        }
        Ok(())
    }

    /// The time to live that a request names, and its value.
    #[inline]
    pub(crate) fn without_ttl(&self) -> (Option<Millis>, &'a [u8]) {
        match self.value.split_first_chunk().filter(|_| self.action == Action::PutFor) {
            Some((ttl, value)) => (Some(Millis::from_le_bytes(*ttl)), value),
            None => (None, self.value),
        }
    }

    /// Whether a log may hold it.
    #[inline]
    fn is_storable(&self) -> bool {
        let value = self.action.kind().map_or(Some(self.value), |kind| {
            Stamp::parse(kind, self.value).map(|(_, value)| value)
        });
        !self.action.is_request() && value.is_some_and(|value| value.len() <= MAX_VALUE_BYTES)
    }

    #[inline]
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.action as u8);
        put_varint(out, self.keyspace.into());
        put_bytes(out, self.key);
        put_bytes(out, self.value);
    }

    #[inline]
    fn decode(decoder: &mut Decoder<'a>) -> Option<Self> {
        let action = *Action::ALL.get(usize::from(decoder.byte()?))?;
        let (keyspace, key, value) = (decoder.number()?, decoder.bytes()?, decoder.bytes()?);
        let is_valid =
            key.len() <= MAX_KEY_BYTES && value.len() <= MAX_VALUE_BYTES + MAX_STAMP_BYTES;
        is_valid.then_some(Self { action, keyspace, key, value })
    }
}

/// Encoded operations. It ends early at one that does not parse.
#[derive(Clone)]
pub(crate) struct Operations<'a>(pub(crate) Decoder<'a>);

impl<'a> Iterator for Operations<'a> {
    type Item = Operation<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Operation::decode(&mut self.0)
    }
}

pub(crate) enum LogRecord<'a> {
    /// Operations that take consecutive sequence numbers from `first`, all or none.
    Batch { first: Sequence, operations: Operations<'a> },
    /// The first record of a log: the one before it, and that one's final length.
    Follows { number: u64, len: u64 },
    /// The manifest has durably named tables with the keyspace's writes up to `sequence`.
    InTables { keyspace: KeyspaceId, sequence: Sequence },
}

impl<'a> LogRecord<'a> {
    #[inline]
    pub(crate) fn encode_batch(
        out: &mut Vec<u8>,
        first: Sequence,
        operations: impl Iterator<Item = Operation<'a>>,
    ) {
        out.push(BATCH);
        put_varint(out, first);
        operations.for_each(|operation| operation.encode(out));
    }

    pub(crate) fn encode_follows(out: &mut Vec<u8>, number: u64, len: u64) {
        out.push(FOLLOWS);
        put_varint(out, number);
        put_varint(out, len);
    }

    pub(crate) fn encode_in_tables(out: &mut Vec<u8>, keyspace: KeyspaceId, sequence: Sequence) {
        out.push(IN_TABLES);
        put_varint(out, keyspace.into());
        put_varint(out, sequence);
    }

    /// `None` unless the whole payload parses.
    pub(crate) fn decode(payload: &'a [u8]) -> Option<Self> {
        let mut decoder = Decoder(payload);
        match decoder.byte()? {
            BATCH => {
                let first = decoder
                    .varint()
                    .filter(|first| (1..Trailer::MAX_SEQUENCE / 2).contains(first))?;
                let operations = Operations(decoder.clone());
                while !decoder.is_empty() {
                    Operation::decode(&mut decoder).filter(Operation::is_storable)?;
                }
                Some(Self::Batch { first, operations })
            }
            FOLLOWS => Some(Self::Follows { number: decoder.varint()?, len: decoder.varint()? }),
            IN_TABLES => {
                Some(Self::InTables { keyspace: decoder.number()?, sequence: decoder.varint()? })
            }
            _ => None,
        }
    }
}
