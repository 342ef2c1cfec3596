//! Picks the most urgent compaction: a pure function of a version.

use std::sync::Arc;

use super::Compaction;
use super::levels::{LEVEL0_TRIGGER, Targets};
use crate::version::live_table::LiveTable;
use crate::version::run::{Run, bytes_of, range_of};
use crate::version::{LAST_LEVEL, Version};

/// The compaction that is due, after its urgency: how many times too large its level is.
pub(crate) fn pick(version: &Version, targets: &Targets) -> Option<(f64, Compaction)> {
    let weight = Weight::new(version);
    let urgency = |run: &Run| match (run.level, targets.bytes[run.level]) {
        (0, _) => version.runs_at(0).len() as f64 / LEVEL0_TRIGGER as f64,
        (_, 0) => 1.0,
        (_, target) => run.tables.iter().map(|table| weight.of(table)).sum::<f64>() / target as f64,
    };
    let runs = version.runs.iter().filter(|run| run.level < LAST_LEVEL);
    let (urgency, run) = runs.map(|run| (urgency(run), run)).max_by(|a, b| a.0.total_cmp(&b.0))?;
    if urgency < 1.0 {
        return None;
    }
    if run.level == 0 {
        return Some((urgency, all_of_level0(version, targets)));
    }
    let cost = |table: &Arc<LiveTable>| {
        bytes_of(version.overlapping(run.level + 1, &range_of([table]))) as f64 / weight.of(table)
    };
    let costs = run.tables.iter().map(|table| (cost(table), table));
    let (_, cheapest) = costs.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let input = Run::new(run.level, vec![cheapest.clone()]);
    Some((urgency, Compaction::down(version, targets, vec![input], run.level + 1)))
}

pub(super) fn all_of_level0(version: &Version, targets: &Targets) -> Compaction {
    Compaction::down(version, targets, version.runs_at(0).to_vec(), targets.first_level)
}

/// A table's size, with each tombstone counted as the entry that it will free.
struct Weight {
    entry_bytes: f64,
}

impl Weight {
    fn new(version: &Version) -> Self {
        let oldest = version.runs.last();
        Self {
            entry_bytes: oldest
                .map_or(0.0, |run| bytes_of(&run.tables) as f64 / run.entries() as f64),
        }
    }

    fn of(&self, table: &LiveTable) -> f64 {
        table.bytes() as f64 + table.properties().tombstones as f64 * self.entry_bytes
    }
}
