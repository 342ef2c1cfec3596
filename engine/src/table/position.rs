//! Maps between keys and places in a table's data.

use std::sync::Arc;

use super::block::{Block, BlockCursor, Malformed};
use super::file::{CacheUse, Table};
use super::index::Index;
use super::lookup::bisect;
use crate::counters::LevelCounters;
use crate::error::Result;
use crate::read_counts::Cause;

/// About what an entry takes in a block beside its key and value.
const ENTRY_BYTES: usize = 6;

/// A cursor on the entry that takes up the byte at `offset` of the data, as near as compression
/// lets that be told. It reads one block.
pub(crate) fn entry_at(table: &Table, offset: u64) -> Result<BlockCursor> {
    let last = |index: &Index| index.len().saturating_sub(1);
    let is_before = |index: &Index, position| index.handle(position).end() <= offset;
    let number = bisect(0..last(&table.top_index), |number| {
        partition(table, number).map(|index| is_before(&index, last(&index)))
    })?;
    let index = partition(table, number)?;
    let handle = index.handle(bisect(0..last(&index), |position| Ok(is_before(&index, position)))?);

    let block = Block::parse(table.read_block(handle, Cause::Compaction)?);
    let share = offset.saturating_sub(handle.offset) as f64 / handle.len as f64;
    block.and_then(|block| entry_in(block, share)).map_err(|Malformed| table.malformed(handle))
}

/// Where the block that would hold `key` starts, or the end of the data. It reads only the index.
pub(crate) fn offset_of(table: &Table, key: &[u8]) -> Result<u64> {
    let (number, end) = (table.top_index.search(key).0, table.properties.data_bytes);
    if number == table.top_index.len() {
        return Ok(end);
    }
    Ok(partition(table, number)?.locate(key).map_or(end, |(handle, _)| handle.offset))
}

fn partition(table: &Table, number: usize) -> Result<Arc<Index>> {
    table.with_partition(number, CacheUse::ReadOnly, &LevelCounters::default(), Arc::clone)
}

fn entry_in(block: Block, share: f64) -> Result<BlockCursor, Malformed> {
    let (mut cursor, mut ends) = (BlockCursor::default(), vec![0]);
    cursor.reset(block);
    while cursor.advance()? {
        ends.push(ends[ends.len() - 1] + ENTRY_BYTES + cursor.key().len() + cursor.value().len());
    }
    let wanted = (share * ends[ends.len() - 1] as f64) as usize;
    cursor.rewind();
    for _ in 0..ends.partition_point(|&end| end <= wanted).min(ends.len() - 1) {
        cursor.advance()?;
    }
    Ok(cursor)
}
