//! Chooses the memtables and tables that a scan must read.

use std::ops::Bound::{Excluded, Included, Unbounded};

use fusekv_filter::{HashedKey, ScanRange};

use super::merge::Source;
use super::run_cursor::RunCursor;
use super::view::ReadView;
use crate::key::KeyRange;
use crate::memtable::MemtableCursor;
use crate::prefix::prefix_of_range;
use crate::table::cursor::ScanContext;
use crate::table::filter_block::may_contain;
use crate::versions::live_table::LiveTable;
use crate::versions::super_version::TableFilter;

/// Newest first.
pub(super) fn sources(view: &ReadView<'_>, range: &KeyRange) -> Vec<Source> {
    let tables = &*view.current.tables;
    let mut sources = Vec::with_capacity(1 + view.current.sealed.len() + tables.filters.len());
    for memtable in view.current.memtables().filter(|memtable| !memtable.is_empty()) {
        sources.push(Source::Memtable(MemtableCursor::new(memtable.clone())));
    }
    let end = range.end.as_deref().map_or(Unbounded, Excluded);
    let bounds = ScanRange::new(Included(&range.start), end);
    let prefix = tables.extractor.as_deref().and_then(|it| prefix_of_range(it, &bounds));
    let prefix = prefix.map(HashedKey::new);
    for (run, filters) in tables.version.runs.iter().zip(&tables.filters) {
        let mut span = run.span(range);
        if let Some(prefix) = prefix {
            // A table between two others of the span has nothing but the prefix.
            let lacks = |at: usize| lacks_prefix(view, &run.tables[at], &filters[at], prefix);
            span.start += usize::from(!span.is_empty() && lacks(span.start));
            span.end -= usize::from(span.len() > 1 && lacks(span.end - 1));
        }
        if !span.is_empty() {
            let counters = Some((view.counters.clone(), run.level));
            let context = ScanContext { cache_use: view.cache_use, counters };
            sources.extend(RunCursor::new(run, span, context).map(Source::Run));
        }
    }
    sources
}

fn lacks_prefix(
    view: &ReadView<'_>,
    table: &LiveTable,
    filter: &TableFilter,
    prefix: HashedKey<'_>,
) -> bool {
    if !filter.scope.scans {
        return false;
    }
    let passes = filter.filter.as_deref().map(|filter| may_contain(filter, prefix));
    // More bits would spare no read of a prefix that is there.
    if passes != Some(true) {
        table.traffic.stripes[view.counters.local().stripe].prefix_probes.add(1);
    }
    passes == Some(false)
}
