//! Picks the most urgent compaction: a pure function of a version and of the running jobs.

use std::sync::Arc;

use super::claim::Claim;
use super::job::Compaction;
use super::levels::{LEVEL0_TRIGGER, Targets};
use super::tiny;
use crate::versions::live_table::LiveTable;
use crate::versions::run::{Run, Totals, range_of};
use crate::versions::{LAST_LEVEL, Version};

/// A compaction of the level that is most over its target, among those that have one free.
pub(super) fn pick(version: &Version, targets: &Targets, busy: &[Claim]) -> Option<Compaction> {
    let weight = Weight::new(version);
    // Counting what is on its way down would drain a level below its target.
    let staying = |run: &Run| {
        let leaving = busy.iter().filter_map(|claim| claim.leaving(run.level));
        weight.of(run.total())
            - leaving.map(|keys| weight.of(run.totals(run.span(keys)))).sum::<f64>()
    };
    let urgency = |run: &Run| match (run.level, targets.bytes[run.level]) {
        (0, _) => version.runs_at(0).len() as f64 / LEVEL0_TRIGGER as f64,
        (_, 0) => 1.0,
        (_, target) => staying(run) / target as f64,
    };
    let levels = (0..LAST_LEVEL).filter_map(|level| version.runs_at(level).first());
    let mut due: Vec<_> = levels.map(|run| (urgency(run), run)).filter(|it| it.0 >= 1.0).collect();
    due.sort_by(|a, b| a.0.total_cmp(&b.0));
    due.into_iter().rev().find_map(|(_, run)| match run.level {
        0 => {
            let down = level0_down(version, targets);
            let job = tiny::within_level0(version, targets, &down).unwrap_or(down);
            job.claim().is_free(busy).then_some(job)
        }
        _ => cheapest_table(version, targets, run, &weight, busy),
    })
}

/// Takes all of level 0 down, or its oldest runs if its blocks are too large for that.
pub(super) fn level0_down(version: &Version, targets: &Targets) -> Compaction {
    let runs = targets.mergeable(version.runs_at(0));
    Compaction::down(version, targets, runs.to_vec(), targets.first_level)
}

/// Takes down the table of `run` that overlaps least below it.
fn cheapest_table(
    version: &Version,
    targets: &Targets,
    run: &Run,
    weight: &Weight,
    busy: &[Claim],
) -> Option<Compaction> {
    let below = version.runs_at(run.level + 1).first();
    let cost = |(index, table): (usize, &Arc<LiveTable>)| {
        let overlap = below.map_or(0, |below| below.totals(below.span(&range_of([table]))).bytes);
        (overlap as f64 / weight.of(run.totals(index..index + 1)), index)
    };
    let mut costs: Vec<_> = run.tables.iter().enumerate().map(cost).collect();
    costs.sort_by(|a, b| a.0.total_cmp(&b.0));
    costs.into_iter().find_map(|(_, index)| {
        let input = Run::new(run.level, vec![run.tables[index].clone()]);
        let job = Compaction::down(version, targets, vec![input], run.level + 1);
        job.claim().is_free(busy).then_some(job)
    })
}

/// The size of tables, with each tombstone counted as the entry that it will free.
struct Weight {
    entry_bytes: f64,
}

impl Weight {
    fn new(version: &Version) -> Self {
        let oldest = version.runs.last();
        Self { entry_bytes: oldest.map_or(0.0, |run| run.bytes() as f64 / run.entries() as f64) }
    }

    fn of(&self, tables: Totals) -> f64 {
        tables.bytes as f64 + tables.tombstones as f64 * self.entry_bytes
    }
}
