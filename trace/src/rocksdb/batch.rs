//! A `WriteBatch`, as RocksDB's `db/write_batch.cc` lays it out: a sequence number (`u64`), the
//! count of writes (`u32`), and entries that each start with a tag.

use super::payload::Payloads;
use crate::error::{Fault, malformed};
use crate::{Action, Operation};

/// A timed put packs the time of writing behind its value.
const WRITE_TIME_BYTES: u32 = 8;

enum Entry {
    Put,
    TimedPut,
    Merge,
    Delete,
    DeleteRange,
    /// A transaction's marker or a note for the log, with this many strings.
    Marker(u8),
}

/// The entry that `tag` starts, and whether the number of a column family comes first.
fn entry_of(tag: u8) -> Result<(Entry, bool), Fault> {
    Ok(match tag {
        // A value, a blob's index, and a wide-column entity.
        0x01 | 0x11 | 0x16 => (Entry::Put, false),
        0x05 | 0x10 | 0x17 => (Entry::Put, true),
        0x18 => (Entry::TimedPut, false),
        0x19 => (Entry::TimedPut, true),
        0x02 => (Entry::Merge, false),
        0x06 => (Entry::Merge, true),
        // A deletion, and a single deletion.
        0x00 | 0x07 => (Entry::Delete, false),
        0x04 | 0x08 => (Entry::Delete, true),
        0x0f => (Entry::DeleteRange, false),
        0x0e => (Entry::DeleteRange, true),
        // The three ways to begin a prepare, and a no-op.
        0x09 | 0x12 | 0x13 | 0x0d => (Entry::Marker(0), false),
        // Log data, the end of a prepare, a commit, and a rollback.
        0x03 | 0x0a | 0x0b | 0x0c => (Entry::Marker(1), false),
        // A commit with a timestamp.
        0x15 => (Entry::Marker(2), false),
        _ => return malformed(format!("a write batch has an entry with the unknown tag {tag}")),
    })
}

/// A batch that fills the rest of its record.
pub(super) struct Batch {
    declared_writes: u32,
    writes: u32,
}

impl Batch {
    pub(super) fn start(input: &mut Payloads<'_>) -> Result<Self, Fault> {
        let (_sequence, declared_writes) = (input.u64()?, input.u32()?);
        Ok(Self { declared_writes, writes: 0 })
    }

    pub(super) fn next_operation(
        &mut self,
        input: &mut Payloads<'_>,
    ) -> Result<Option<Operation>, Fault> {
        while input.remaining() > 0 {
            if let Some(operation) = read_entry(input)? {
                self.writes += 1;
                return Ok(Some(operation));
            }
        }
        let Self { declared_writes, writes } = self;
        if writes != declared_writes {
            return malformed(format!("a batch of {declared_writes} writes holds {writes}"));
        }
        Ok(None)
    }
}

fn read_entry(input: &mut Payloads<'_>) -> Result<Option<Operation>, Fault> {
    let (entry, has_family) = entry_of(input.u8()?)?;
    let family = if has_family { input.varint()? } else { 0 };
    let action = match entry {
        Entry::Put => Action::Put { key: input.key()?, value_size: Some(input.skip_string()?) },
        Entry::TimedPut => Action::Put {
            key: input.key()?,
            value_size: Some(input.skip_string()?.saturating_sub(WRITE_TIME_BYTES)),
        },
        Entry::Merge => Action::Merge { key: input.key()?, value_size: Some(input.skip_string()?) },
        Entry::Delete => Action::Delete { key: input.key()? },
        Entry::DeleteRange => Action::DeleteRange { start: input.key()?, end: input.key()? },
        Entry::Marker(strings) => {
            (0..strings).try_for_each(|_| input.skip_string().map(drop))?;
            return Ok(None);
        }
    };
    Ok(Some(Operation::new(family, action)))
}
