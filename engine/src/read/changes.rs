//! Finds writes that came after a sequence number.

use fusekv_filter::HashedKey;

use super::candidate::{Answer, ask, candidates};
use super::view::ReadView;
use crate::counters::LevelCounters;
use crate::entry::{Sequence, Trailer};
use crate::error::Result;
use crate::key::KeyRange;
use crate::memtable::MemtableCursor;
use crate::table::cursor::{ScanContext, TableCursor};
use crate::table::{LastBlock, Lookup};
use crate::versions::live_table::LiveTable;

/// The newest entry of `key` that `view` sees, if that came after `since`. Range deletions aside.
/// Tables for which `is_known` holds are taken to have none.
pub(crate) fn newest_after(
    view: &ReadView<'_>,
    key: &[u8],
    since: Sequence,
    is_known: impl Fn(&LiveTable) -> bool,
) -> Result<Option<Trailer>> {
    let (hashed, is_later) = (HashedKey::new(key), |trailer: &Trailer| trailer.sequence() > since);
    if let Some(entry) = view.current.memtables().find_map(|it| it.find(hashed, view.read_at)) {
        return Ok(Some(entry.trailer()).filter(is_later));
    }
    if view.current.tables.version.flushed <= since {
        return Ok(None);
    }
    for candidate in candidates(view, key) {
        let (table, counters) = (candidate.table, &LevelCounters::default());
        if table.file.max_sequence() > since
            && !is_known(table)
            && ask(view, candidate.filter, hashed) != Answer::Absent
            && let Lookup::Entry(trailer, _) = table.file.lookup(
                key,
                view.read_at,
                view.cache_use,
                counters,
                &mut LastBlock::default(),
            )?
        {
            return Ok(Some(trailer).filter(is_later));
        }
    }
    Ok(None)
}

/// A key in `range` that was written or deleted after `since`. A snapshot must hold that sequence
/// number, so that no compaction has dropped or renumbered what came later.
pub(crate) fn first_change_in(
    view: &ReadView<'_>,
    range: &KeyRange,
    since: Sequence,
) -> Result<Option<Vec<u8>>> {
    if view.current.last_sequence() <= since || !range.ends_after(&range.start) {
        return Ok(None);
    }
    let deletes = view.current.range_deletes();
    if range.is_one_key() {
        let key = &range.start;
        let is_changed = deletes.hides(key, since, view.read_at)
            || newest_after(view, key, since, |_| false)?.is_some();
        return Ok(is_changed.then(|| key.clone()));
    }
    for delete in deletes.after(since) {
        let start = Ord::max(&range.start[..], &*delete.start);
        if *start < *delete.end && range.ends_after(start) {
            return Ok(Some(start.to_vec()));
        }
    }
    for memtable in view.current.memtables().filter(|memtable| memtable.last_sequence() > since) {
        let mut cursor = MemtableCursor::new(memtable.clone(), Sequence::MAX);
        if cursor.seek_newer(&range.start, range.end.as_deref(), since)
            && range.ends_after(cursor.key())
        {
            return Ok(Some(cursor.key().to_vec()));
        }
    }
    let runs = view.current.tables.version.runs.iter().filter(|run| run.max_sequence() > since);
    for table in runs.flat_map(|run| run.overlapping(range)) {
        let mut cursor = TableCursor::new(table.file.clone(), ScanContext::UNCOUNTED);
        let mut has_entry = table.file.max_sequence() > since && cursor.seek(&range.start)?;
        while has_entry && range.ends_after(cursor.key()) {
            if cursor.trailer().sequence() > since {
                return Ok(Some(cursor.key().to_vec()));
            }
            has_entry = cursor.advance()?;
        }
    }
    Ok(None)
}
