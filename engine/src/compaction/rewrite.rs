//! Merges memtables or tables into new tables.

use std::sync::Arc;

use super::expiry::Readers;
use super::job::Compaction;
use super::output::TableOutput;
use super::retention::{Retention, Rules};
use crate::compaction_filter::{CompactionContext, CompactionFilter};
use crate::entry::Sequence;
use crate::error::{Error, Result, catch_panic};
use crate::incidents::Incidents;
use crate::key::compare;
use crate::memtable::{Memtable, MemtableCursor};
use crate::range_delete::RangeDeletes;
use crate::read::merge::{Merge, Source};
use crate::read::run_cursor::RunCursor;
use crate::snapshots::Snapshots;
use crate::versions::live_table::LiveTable;
use crate::versions::tree::Tree;
use crate::versions::{Edit, Version};

/// A keyspace, and the tables that it had when a job began.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub(crate) tree: &'a Tree,
    pub(crate) version: &'a Version,
    pub(crate) incidents: &'a Incidents,
}

/// The edit that adds what `memtables` hold up to `horizon`. They are the keyspace's oldest.
pub(crate) fn write_memtables(
    output: TableOutput<'_>,
    Subject { tree, version, incidents }: Subject<'_>,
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
    let mut retention = Retention::new(Rules {
        snapshots,
        range_deletes,
        horizon,
        older_runs: None,
        expired_by: 0,
        now: 0,
        merger: tree.merger().clone(),
        can_combine: !version.has_expiring() && !memtables.iter().any(|it| it.has_expiring()),
        filter: None,
        incidents,
    });
    let cursors = memtables.iter().map(|memtable| MemtableCursor::new(memtable.clone(), horizon));
    let tables =
        write_merged(output, cursors.map(Source::Memtable).collect(), &mut retention, || false)?;
    let added = tables.into_iter().map(|table| (0, table)).collect();
    Ok(Edit { added, added_deletes, flushed: Some(horizon), ..Edit::default() })
}

/// The edit that carries out `job`, which was picked before `readers` were looked up.
pub(crate) fn write_compaction(
    output: TableOutput<'_>,
    subject @ Subject { tree, version, incidents }: Subject<'_>,
    job: &Compaction,
    readers: Readers,
    is_aborted: impl Fn() -> bool,
) -> Result<Edit> {
    let (range, level) = (job.range(), job.output_level);
    let older_runs = version.runs_below(level).iter().filter(|run| !run.span(&range).is_empty());
    let mut retention = Retention::new(Rules {
        expired_by: readers.expired_by(level, &range, job.tables()),
        now: readers.now,
        snapshots: readers.snapshots,
        range_deletes: version.range_deletes.clone(),
        horizon: version.flushed,
        older_runs: (level > 0).then(|| older_runs.cloned().collect()),
        merger: tree.merger().clone(),
        can_combine: !version.has_expiring(),
        filter: filter_for(job, subject),
        incidents,
    });
    let sources = job.inputs.iter().filter_map(RunCursor::whole).map(Source::Run);
    let tables = write_merged(output, sources.collect(), &mut retention, is_aborted)?;
    Ok(Edit { filtered: retention.into_filtered(), ..job.edit(tables) })
}

fn filter_for(
    job: &Compaction,
    subject: Subject<'_>,
) -> Option<(Arc<dyn CompactionFilter>, CompactionContext)> {
    let filter = subject.tree.compaction_filter()?;
    let is_full = job.tables().count() == subject.version.tables().count();
    let context = CompactionContext {
        is_manual: job.is_manual,
        is_full,
        input_level: job.input_level(),
        output_level: job.output_level,
    };
    let report = |error| subject.incidents.report(error, "a compaction runs without its filter");
    let own = catch_panic(|| filter.for_compaction(&context)).map_err(report).ok()?;
    Some((own.unwrap_or(filter), context))
}

fn write_merged(
    mut output: TableOutput<'_>,
    sources: Vec<Source>,
    retention: &mut Retention<'_>,
    is_aborted: impl Fn() -> bool,
) -> Result<Vec<Arc<LiveTable>>> {
    let (mut merge, mut key) = (Merge::new(sources), Vec::new());
    merge.seek(&[])?;
    while let Some(entry) = merge.current() {
        if compare(entry.key(), &key).is_ne() {
            entry.key().clone_into(&mut key);
            retention.start_key();
            output.start_key(&key)?;
            if is_aborted() {
                return Err(Error::Closed);
            }
        }
        retention.take(&key, &mut merge, &mut output)?;
    }
    output.finish(retention.purged())
}
