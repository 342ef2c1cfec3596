//! Estimates the size of a range of keys.

use crate::entry::Sequence;
use crate::error::Result;
use crate::key::KeyRange;
use crate::memtable::MemtableCursor;
use crate::table::position::offset_of;
use crate::versions::live_table::LiveTable;
use crate::versions::super_version::SuperVersion;

/// The bytes that `range` takes in tables, to within two blocks a run, and its keys and values in
/// memtables.
pub(crate) fn approximate_size(current: &SuperVersion, range: &KeyRange) -> Result<u64> {
    let mut bytes = 0;
    for table in current.tables.version.runs.iter().flat_map(|run| run.overlapping(range)) {
        bytes += bytes_in(table, range)?;
    }
    for memtable in current.memtables() {
        let mut cursor = MemtableCursor::new(memtable.clone(), Sequence::MAX);
        let mut has_entry = cursor.seek(&range.start);
        while has_entry && range.ends_after(cursor.key()) {
            bytes += (cursor.key().len() + cursor.value().len()) as u64;
            has_entry = cursor.advance();
        }
    }
    Ok(bytes)
}

/// The index and the filter count in proportion.
fn bytes_in(table: &LiveTable, range: &KeyRange) -> Result<u64> {
    let data_bytes = table.properties().data_bytes;
    let start =
        if *range.start > *table.smallest() { offset_of(&table.file, &range.start)? } else { 0 };
    let end = range.end.as_deref().filter(|end| *end <= table.largest());
    let end = end.map_or(Ok(data_bytes), |end| offset_of(&table.file, end))?;
    Ok((end.saturating_sub(start) as f64 / data_bytes.max(1) as f64 * table.bytes() as f64) as u64)
}
