//! Merges memtables or tables into new tables.

use std::sync::Arc;

use super::job::Compaction;
use super::output::TableOutput;
use super::retention::Retention;
use crate::entry::Sequence;
use crate::error::{Error, Result};
use crate::key::compare;
use crate::memtable::{Memtable, MemtableCursor};
use crate::range_delete::RangeDeletes;
use crate::read::merge::{Merge, Source};
use crate::read::run_cursor::RunCursor;
use crate::snapshots::Snapshots;
use crate::versions::live_table::LiveTable;
use crate::versions::{Edit, Version};

/// The edit that adds what `memtables` hold up to `horizon`.
pub(crate) fn write_memtables(
    output: TableOutput<'_>,
    memtables: &[Arc<Memtable>],
    snapshots: Snapshots,
    horizon: Sequence,
) -> Result<Edit> {
    let mut range_deletes = RangeDeletes::default();
    for recent in memtables.iter().filter_map(|memtable| memtable.range_deletes()) {
        range_deletes.absorb(&recent);
    }
    let added_deletes =
        range_deletes.iter().filter(|delete| delete.sequence <= horizon).cloned().collect();
    let sources =
        memtables.iter().map(|memtable| Source::Memtable(MemtableCursor::new(memtable.clone())));
    let retention = Retention { snapshots, range_deletes, horizon, older_runs: None };
    let tables = write_merged(output, sources.collect(), &retention, || false)?;
    let added = tables.into_iter().map(|table| (0, table)).collect();
    Ok(Edit { added, added_deletes, flushed: Some(horizon), ..Edit::default() })
}

/// The edit that carries out `job`, which was picked from `version` before `snapshots` were taken.
pub(crate) fn write_compaction(
    output: TableOutput<'_>,
    job: &Compaction,
    version: &Version,
    snapshots: Snapshots,
    is_aborted: impl Fn() -> bool,
) -> Result<Edit> {
    let range = job.range();
    let older_runs = version.runs_below(job.output_level).iter();
    let retention = Retention {
        snapshots,
        range_deletes: version.range_deletes.clone(),
        horizon: version.flushed,
        older_runs: Some(older_runs.filter(|run| !run.span(&range).is_empty()).cloned().collect()),
    };
    let sources = job.inputs.iter().filter_map(RunCursor::whole).map(Source::Run);
    Ok(job.edit(write_merged(output, sources.collect(), &retention, is_aborted)?))
}

fn write_merged(
    mut output: TableOutput<'_>,
    sources: Vec<Source>,
    retention: &Retention,
    is_aborted: impl Fn() -> bool,
) -> Result<Vec<Arc<LiveTable>>> {
    let (mut merge, mut last_key, mut shadowed_for) = (Merge::new(sources), Vec::new(), None);
    merge.seek(&[])?;
    while let Some(entry) = merge.current() {
        let key = entry.key();
        if compare(key, &last_key).is_ne() {
            key.clone_into(&mut last_key);
            shadowed_for = None;
            output.start_key(key)?;
            if is_aborted() {
                return Err(Error::Closed);
            }
        }
        if let Some(trailer) = retention.keep(key, entry.trailer(), &mut shadowed_for) {
            output.add(key, trailer, entry.value())?;
        }
        merge.step()?;
    }
    output.finish(retention.purged())
}
