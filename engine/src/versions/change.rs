//! The changes that a manifest record holds: each is a tag, a length and its fields.

use bytes::Bytes;

use crate::coding::{Decoder, put_bytes, put_varint};
use crate::counters::LEVELS;
use crate::entry::{KeyspaceId, Sequence, Trailer};
use crate::range_delete::RangeDelete;
use crate::settings::Settings;
use crate::wal::log::LogState;

/// What the manifest knows of a table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TableRecord {
    pub(crate) number: u64,
    pub(crate) level: usize,
    pub(crate) file_bytes: u64,
    pub(crate) salt: u32,
    pub(crate) ingested_at: Option<Sequence>,
    /// No range deletion up to this sequence number hides an entry of the table.
    pub(crate) purged: Sequence,
    /// The key range is repeated here, so that a salvage can say what a lost file held.
    pub(crate) smallest: Bytes,
    pub(crate) largest: Bytes,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Change {
    /// Creates a keyspace, or replaces its settings.
    Keyspace(KeyspaceId, String, Settings),
    DropKeyspace(KeyspaceId),
    /// The keyspace's writes up to this sequence number are in tables.
    Flushed(KeyspaceId, Sequence),
    AddTable(KeyspaceId, TableRecord),
    RemoveTable(KeyspaceId, u64),
    AddRangeDelete(KeyspaceId, RangeDelete),
    RemoveRangeDelete(KeyspaceId, Sequence),
    /// Names a live log, or says how far it has been synced.
    Log(u64, LogState),
    RetireLogsBefore(u64),
    /// Ids are never used twice: a log may still hold writes to a dropped keyspace.
    NextKeyspace(KeyspaceId),
    /// The logs end where they were synced.
    Closed,
    /// From here on, a table or a log may hold an entry that carries a time.
    Stamped,
    /// A range deletion that is newer than the keyspace's tables, and that no log may hold: it was
    /// made on a full disk. It goes once the keyspace is flushed past it.
    PendingDelete(KeyspaceId, RangeDelete),
}

// Tags are part of the format.
const KEYSPACE: u8 = 1;
const DROP_KEYSPACE: u8 = 2;
const FLUSHED: u8 = 3;
const ADD_TABLE: u8 = 4;
const REMOVE_TABLE: u8 = 5;
const ADD_RANGE_DELETE: u8 = 6;
const REMOVE_RANGE_DELETE: u8 = 7;
const LOG: u8 = 8;
const RETIRE_LOGS_BEFORE: u8 = 9;
const NEXT_KEYSPACE: u8 = 10;
const CLOSED: u8 = 11;
const STAMPED: u8 = 12;
const PENDING_DELETE: u8 = 13;

impl Change {
    /// Whether a release that reads only the first format would misread it.
    pub(crate) fn needs_format_2(&self) -> bool {
        match self {
            Self::Keyspace(_, _, settings) => settings.needs_format_2(),
            other => matches!(other, Self::Stamped | Self::PendingDelete(..)),
        }
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let mut fields = Vec::new();
        out.push(self.encode_fields(&mut fields));
        put_bytes(out, &fields);
    }

    /// Returns the tag.
    fn encode_fields(&self, out: &mut Vec<u8>) -> u8 {
        let mut numbers = |tag, numbers: &[u64]| {
            numbers.iter().for_each(|&number| put_varint(out, number));
            tag
        };
        match self {
            Self::Keyspace(id, name, settings) => {
                put_varint(out, (*id).into());
                put_bytes(out, name.as_bytes());
                settings.encode(out);
                KEYSPACE
            }
            Self::AddTable(id, table) => {
                put_varint(out, (*id).into());
                table.encode(out);
                ADD_TABLE
            }
            Self::AddRangeDelete(id, delete) | Self::PendingDelete(id, delete) => {
                put_varint(out, (*id).into());
                put_bytes(out, &delete.start);
                put_bytes(out, &delete.end);
                put_varint(out, delete.sequence);
                if matches!(self, Self::PendingDelete(..)) {
                    PENDING_DELETE
                } else {
                    ADD_RANGE_DELETE
                }
            }
            &Self::DropKeyspace(id) => numbers(DROP_KEYSPACE, &[id.into()]),
            &Self::Flushed(id, sequence) => numbers(FLUSHED, &[id.into(), sequence]),
            &Self::RemoveTable(id, number) => numbers(REMOVE_TABLE, &[id.into(), number]),
            &Self::RemoveRangeDelete(id, at) => numbers(REMOVE_RANGE_DELETE, &[id.into(), at]),
            &Self::Log(number, log) => numbers(LOG, &[number, log.salt.into(), log.synced]),
            &Self::RetireLogsBefore(number) => numbers(RETIRE_LOGS_BEFORE, &[number]),
            &Self::NextKeyspace(id) => numbers(NEXT_KEYSPACE, &[id.into()]),
            Self::Closed => CLOSED,
            Self::Stamped => STAMPED,
        }
    }

    /// Fields that a later release appends to a change are skipped.
    pub(crate) fn decode(decoder: &mut Decoder<'_>) -> Option<Self> {
        let tag = decoder.byte()?;
        let fields = &mut Decoder(decoder.bytes()?);
        Some(match tag {
            KEYSPACE => {
                Self::Keyspace(fields.number()?, fields.string()?, Settings::decode(fields)?)
            }
            DROP_KEYSPACE => Self::DropKeyspace(fields.number()?),
            FLUSHED => Self::Flushed(fields.number()?, sequence(fields)?),
            ADD_TABLE => Self::AddTable(fields.number()?, TableRecord::decode(fields)?),
            REMOVE_TABLE => Self::RemoveTable(fields.number()?, fields.varint()?),
            ADD_RANGE_DELETE | PENDING_DELETE => {
                let (id, start, end) = (fields.number()?, fields.bytes()?, fields.bytes()?);
                let (start, end) = (start.into(), end.into());
                let change =
                    if tag == PENDING_DELETE { Self::PendingDelete } else { Self::AddRangeDelete };
                change(id, RangeDelete { start, end, sequence: sequence(fields)? })
            }
            REMOVE_RANGE_DELETE => Self::RemoveRangeDelete(fields.number()?, fields.varint()?),
            LOG => Self::Log(
                fields.varint()?,
                LogState { salt: fields.number()?, synced: fields.varint()? },
            ),
            RETIRE_LOGS_BEFORE => Self::RetireLogsBefore(fields.varint()?),
            NEXT_KEYSPACE => Self::NextKeyspace(fields.number()?),
            CLOSED => Self::Closed,
            STAMPED => Self::Stamped,
            _ => return None,
        })
    }
}

fn sequence(decoder: &mut Decoder<'_>) -> Option<Sequence> {
    decoder.varint().filter(|&sequence| sequence < Trailer::MAX_SEQUENCE / 2)
}

impl TableRecord {
    fn encode(&self, out: &mut Vec<u8>) {
        let (level, salt) = (self.level as u64, self.salt.into());
        let ingested_at = self.ingested_at.unwrap_or(0);
        for number in [self.number, level, self.file_bytes, salt, ingested_at, self.purged] {
            put_varint(out, number);
        }
        put_bytes(out, &self.smallest);
        put_bytes(out, &self.largest);
    }

    fn decode(decoder: &mut Decoder<'_>) -> Option<Self> {
        Some(Self {
            number: decoder.varint()?,
            level: decoder.number().filter(|&level| level < LEVELS)?,
            file_bytes: decoder.varint()?,
            salt: decoder.number()?,
            ingested_at: Some(sequence(decoder)?).filter(|&sequence| sequence > 0),
            purged: decoder.varint()?,
            smallest: Bytes::copy_from_slice(decoder.bytes()?),
            largest: Bytes::copy_from_slice(decoder.bytes()?),
        })
    }
}
