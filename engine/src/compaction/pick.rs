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
        weight.of(run.total()) - leaving.map(|tables| weight.of(tables)).sum::<f64>()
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compaction::levels::JobLimits;
    use crate::tests::Rig;
    use crate::versions::Edit;

    #[test]
    fn jobs_start_side_by_side_until_what_stays_is_below_the_target() {
        let mut rig = Rig::new();
        let levels = [("b=0 f=0", 6), ("a=1 c=1", 5), ("e=1 g=1", 5), ("i=1", 5), ("k=1", 5)];
        let added = levels.map(|(script, level)| (level, rig.edit(script).edit.added.remove(0).1));
        let version = rig.tree.version().edited(&Edit { added: added.into(), ..Edit::default() });
        let run = &version.runs_at(5)[0];
        let mut targets = Targets::new(&version, JobLimits::default(), 0);
        targets.bytes[5] = run.totals(1..4).bytes;

        // The first job's keys reach into the second table, which stays all the same.
        let first =
            Compaction::down(&version, &targets, vec![Run::new(5, run.tables[..1].into())], 6);
        let second = pick(&version, &targets, &[first.claim()]).unwrap();
        assert!(pick(&version, &targets, &[first.claim(), second.claim()]).is_none());
    }
}
