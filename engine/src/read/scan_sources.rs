//! Chooses the memtables and tables that a scan must read.

use std::cell::LazyCell;

use super::merge::Source;
use super::run_cursor::RunCursor;
use super::scan_watch::{Probe, Prober};
use super::view::ReadView;
use crate::key::KeyRange;
use crate::memtable::MemtableCursor;
use crate::table::cursor::ScanContext;
use crate::versions::live_table::LiveTable;

/// Newest first.
pub(super) fn sources(view: &ReadView<'_>, range: &KeyRange) -> Vec<Source> {
    view.counters.start_reads(1).scans.add(1);
    if !range.ends_after(&range.start) {
        return Vec::new();
    }
    let tables = &*view.current.tables;
    let mut sources = Vec::with_capacity(1 + view.current.sealed.len() + tables.filters.len());
    let recent = view.current.memtables().map(|memtable| (memtable, view.read_at));
    for (memtable, read_at) in
        view.own.map(|own| (&own.memtable, own.last)).into_iter().chain(recent)
    {
        if memtable.has_entries_at(read_at) {
            sources.push(Source::Memtable(MemtableCursor::new(memtable.clone(), read_at)));
        }
    }
    let prober = LazyCell::new(|| Prober::new(view, range));
    for (run, filters) in tables.version.runs.iter().zip(&tables.filters) {
        let (span, mut watch) = (run.span(range), None);
        if span.is_empty() || run.min_sequence() > view.read_at {
            continue;
        }
        // Otherwise the range holds a table's first or last key, and no filter could skip the run.
        if lies_inside(range, &run.tables[span.start]) {
            match prober.probe(run.level, &run.tables[span.start], &filters[span.start]) {
                Probe::Skip => continue,
                Probe::Read(watched) => watch = Some(watched),
            }
        }
        let counters = Some((view.counters.clone(), run.level));
        let context = ScanContext { cache_use: view.cache_use, counters };
        sources.extend(RunCursor::new(run, span, context).map(|it| Source::Run(it.watched(watch))));
    }
    sources
}

fn lies_inside(range: &KeyRange, table: &LiveTable) -> bool {
    !range.ends_after(table.largest()) && *table.smallest() < *range.start
}
