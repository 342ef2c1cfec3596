//! The readable entries of one table, and the gaps between them.

use std::cmp::Reverse;

use bytes::Bytes;

use super::blocks::Blocks;
use super::source::Source;
use super::table_plan::{TablePlan, TableState};
use crate::entry::{Kind, Sequence, Trailer};
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::key::{KeyRange, successor};
use crate::table::block::{Block, BlockCursor, Malformed};

pub(super) struct Entry {
    pub(super) key: Vec<u8>,
    pub(super) trailer: Trailer,
    pub(super) value: Bytes,
}

impl Entry {
    /// Ascending keys, and the versions of a key newest first.
    pub(super) fn rank(&self) -> (&[u8], Reverse<Sequence>) {
        (&self.key, Reverse(self.trailer.sequence()))
    }
}

pub(super) struct TableEntries<'a> {
    blocks: Blocks<'a>,
    ingested_at: Option<Sequence>,
    /// The table's keys, as far as anything records them.
    range: KeyRange,
    /// What is left of the current block.
    pending: std::vec::IntoIter<Entry>,
    /// The last entry of the last good block, with its stored trailer.
    last: Option<(Vec<u8>, Trailer)>,
    /// The first damage since that block.
    damage: Option<Error>,
    /// Why the table's own description of itself is not used.
    headless: Option<Error>,
    pub(super) gaps: Vec<(KeyRange, Error)>,
}

impl<'a> TableEntries<'a> {
    pub(super) fn new(source: &'a Source, TablePlan { number, record, state }: TablePlan) -> Self {
        let (table, headless, damage) = match state {
            TableState::Open(table) => (Some(table), None, None),
            TableState::Headless(cause) => (None, Some(cause), None),
            TableState::Replaced(cause) => (None, None, Some(cause)),
        };
        let range = match (&record, table.as_ref().map(|table| &table.properties)) {
            (Some(record), _) => KeyRange::inclusive(&record.smallest, &record.largest),
            (None, Some(table)) => KeyRange::inclusive(&table.smallest_key, &table.largest_key),
            (None, None) => KeyRange::default(),
        };
        let name = table.as_ref().and_then(|table| StoreFile::parse(table.path.file_name()?));
        let salt = record.as_ref().map(|record| record.salt);
        let mut blocks = Blocks::new(source, name.unwrap_or(StoreFile::Table(number)), table, salt);
        if damage.is_some() {
            blocks.stop();
        }
        Self {
            blocks,
            ingested_at: record.and_then(|record| record.ingested_at),
            range,
            pending: Vec::new().into_iter(),
            last: None,
            damage,
            headless,
            gaps: Vec::new(),
        }
    }

    /// After `None`, the gaps are complete and no call may follow.
    pub(super) fn next(&mut self) -> Result<Option<Entry>> {
        loop {
            if let Some(mut entry) = self.pending.next() {
                entry.trailer =
                    self.ingested_at.map_or(entry.trailer, |at| entry.trailer.with_sequence(at));
                return Ok(Some(entry));
            }
            let Some(block) = self.blocks.next()? else {
                self.finish();
                return Ok(None);
            };
            if let Err(cause) = block.and_then(|(offset, block)| self.accept(offset, block)) {
                self.damage.get_or_insert(cause);
            }
        }
    }

    fn accept(&mut self, offset: u64, block: Bytes) -> Result<()> {
        let entries = parse(block)
            .map_err(|Malformed| self.blocks.damaged(offset, "the block does not parse"))?;
        let (Some(first), Some(last)) = (entries.first(), entries.last()) else { return Ok(()) };
        // An index's entries are tombstones with values, and those of data never are.
        if first.trailer.kind() == Kind::Delete
            && !first.value.is_empty()
            && self.blocks.table.is_none()
        {
            self.blocks.stop();
            return Ok(());
        }
        let follows = match &self.last {
            Some((key, trailer)) => (&key[..], Reverse(trailer.sequence())) < first.rank(),
            None if offset == 0 && self.range.end.is_some() => first.key == self.range.start,
            None => first.key >= self.range.start,
        };
        let is_sorted = entries.is_sorted_by(|a, b| a.rank() < b.rank());
        if !(follows && is_sorted && self.range.ends_after(&last.key)) {
            return Err(self.blocks.damaged(offset, "the block's keys do not belong here"));
        }
        // The lost block may have ended with a newer version of this one's first key.
        if let Some(cause) = self.damage.take() {
            self.add_gap(Some(successor(&first.key)), cause);
        }
        self.last = Some((last.key.clone(), last.trailer));
        self.pending = entries.into_iter();
        Ok(())
    }

    fn finish(&mut self) {
        if let Some(cause) = self.headless.take().or(self.damage.take()) {
            self.add_gap(self.range.end.clone(), cause);
        }
    }

    fn add_gap(&mut self, end: Option<Vec<u8>>, cause: Error) {
        let start = match &self.last {
            // The lost block may have begun with what this operand applies to.
            Some((key, trailer)) if trailer.kind() == Kind::Operand => key.clone(),
            Some((key, _)) => successor(key),
            None => self.range.start.clone(),
        };
        let gap = KeyRange { start, end };
        if gap.ends_after(&gap.start) {
            self.gaps.push((gap, cause));
        }
    }
}

fn parse(block: Bytes) -> Result<Vec<Entry>, Malformed> {
    let (mut cursor, mut entries) = (BlockCursor::default(), Vec::new());
    cursor.reset(Block::parse(block.clone())?);
    while cursor.advance()? {
        let value = block.slice_ref(cursor.value());
        entries.push(Entry { key: cursor.key().to_vec(), trailer: cursor.trailer(), value });
    }
    Ok(entries)
}
