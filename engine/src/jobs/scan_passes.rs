//! Builds scan filters for tables that were written without them, by a pass over their keys.

use std::sync::Arc;

use fusekv_filter::{Filter, FilterSize, ScanFilter, ScanFilterBuilder, ScanShape};

use super::wakeups::Wakeups;
use crate::error::{Error, Result};
use crate::memory::Memory;
use crate::table::cursor::{ScanContext, TableCursor};
use crate::table::file::Table;
use crate::versions::VersionSet;

/// The width that a filter is built at. The budget narrows it.
const BITS_PER_CELL: u8 = 24;
/// One batch reads about this much, so that other housekeeping does not wait long.
const BATCH_READ_BYTES: u64 = 256 << 20;
/// A table may have a few more keys than the builder of its point filter was meant to hold.
const SPARE_CELLS_DIVISOR: u64 = 4;

/// Builds a batch of the filters whose passes are paid for. Returns whether there were any.
pub(super) fn build_due_filters(versions: &VersionSet, memory: &Memory, wakeups: &Wakeups) -> bool {
    let mut due = Vec::new();
    for tree in versions.trees().iter().filter(|tree| !tree.shape_uses().is_empty()) {
        for (_, table) in tree.version().tables() {
            let filters = table.scan_filters();
            let filters = filters.iter().filter(|filter| filter.is_pass_due());
            due.extend(filters.map(|filter| (Arc::downgrade(&table.file), filter.clone())));
        }
    }
    let most_keys = memory.limits().max_filter_keys();
    let (mut passes, mut read_bytes, mut built_bytes) = (Vec::new(), 0, 0);
    for (table, filter) in due {
        // The filters that wait for the budget take a few bytes of each key's scratch.
        if read_bytes >= BATCH_READ_BYTES || built_bytes > 4 * most_keys || wakeups.is_stopping() {
            break;
        }
        let Some(table) = table.upgrade() else { continue };
        let bytes_before = filter.held().lock().bytes;
        match build(&table, filter.shape, most_keys + most_keys / SPARE_CELLS_DIVISOR, wakeups) {
            Ok(Some(built)) => {
                built_bytes += built.memory_bytes() as u64;
                filter.make_offer(built);
            }
            Ok(None) => {}
            Err(error) => tracing::warn!(%error, "cannot build a scan filter"),
        }
        read_bytes += table.properties.data_bytes;
        passes.push((filter, bytes_before));
    }
    if built_bytes > 0 {
        memory.filters().take_offers(versions);
    }
    passes.iter().for_each(|(filter, bytes_before)| filter.end_pass(*bytes_before));
    memory.note_freed(built_bytes as usize * 8);
    !passes.is_empty()
}

/// `None` if the table has over `most_cells`, or the store is closing.
fn build(
    table: &Arc<Table>,
    shape: ScanShape,
    most_cells: u64,
    wakeups: &Wakeups,
) -> Result<Option<ScanFilter>> {
    let failed = |error: fusekv_filter::FilterError| Error::Internal(error.to_string());
    let mut builder =
        ScanFilterBuilder::new(shape, FilterSize::Width(BITS_PER_CELL)).map_err(failed)?;
    let mut cursor = TableCursor::new(table.clone(), ScanContext::UNCOUNTED);
    let (mut is_on_entry, mut entries) = (cursor.seek(&[])?, 0);
    while is_on_entry {
        builder.add(cursor.key());
        if builder.cells() as u64 > most_cells || wakeups.is_stopping() {
            return Ok(None);
        }
        (is_on_entry, entries) = (cursor.advance()?, entries + 1);
    }
    // A filter that lacks a key would hide it.
    if entries != table.properties.entries {
        return Err(Error::corruption(&table.path, 0, "the properties disagree with the entries"));
    }
    builder.finish().map(Some).map_err(failed)
}
