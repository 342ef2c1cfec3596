//! When an expired entry may go, and the tables that can go unread.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::claim::Claim;
use crate::clock::Millis;
use crate::env::Env;
use crate::key::KeyRange;
use crate::snapshots::Snapshots;
use crate::versions::live_table::LiveTable;
use crate::versions::run::{Run, range_of};
use crate::versions::tree::Tree;
use crate::versions::{Edit, Version};

/// All that may still need an old or expired entry of a keyspace.
pub(crate) struct Readers {
    pub(crate) version: Arc<Version>,
    pub(crate) snapshots: Snapshots,
    /// No later than the present, and than any operand that is not in `version`.
    time: Millis,
    pub(super) now: Millis,
}

impl Readers {
    /// The order matters: a write or a snapshot that is missed has a later time, and a snapshot that
    /// is missed sees the whole version.
    pub(crate) fn of(tree: &Tree, env: &Env) -> Self {
        let (time, current) = (env.clock().settled(), tree.current());
        let (version, time) =
            (current.tables.version.clone(), time.min(current.oldest_recent_operand()));
        Self {
            version,
            snapshots: env.snapshots().live(),
            time,
            now: env.clock().now_if_used().unwrap_or(0),
        }
    }

    /// What expires by this time in `tables`, which span `range` down to `level`, is gone. An operand
    /// above them that was written earlier goes with its base, and must find it there.
    pub(super) fn expired_by<'a>(
        &self,
        level: usize,
        range: &KeyRange,
        tables: impl Iterator<Item = &'a Arc<LiveTable>>,
    ) -> Millis {
        let own: BTreeSet<_> = tables.map(|table| table.number).collect();
        let runs =
            self.version.runs.iter().filter(|run| run.level <= level && run.total().operands > 0);
        let others =
            runs.flat_map(|run| run.overlapping(range)).filter(|it| !own.contains(&it.number));
        others.map(|table| table.properties().stamps.oldest_operand).fold(self.time, Millis::min)
    }

    pub(crate) fn has_expired_table(&self) -> bool {
        self.version.runs.iter().any(|run| run.first_expiry() <= self.time)
    }

    /// The edit that removes the tables that have expired as a whole and cover no older one.
    pub(super) fn drop_expired(&self, busy: &[Claim]) -> Option<Edit> {
        let (runs, mut edit, mut dropped) = (&self.version.runs, Edit::default(), BTreeSet::new());
        for (index, run) in
            runs.iter().enumerate().rev().filter(|it| it.1.first_expiry() <= self.time)
        {
            for table in run.tables.iter().filter(|table| table.expires_at() <= self.time) {
                let range = range_of([table]);
                let is_gone = |run: &Arc<Run>| {
                    run.overlapping(&range).iter().all(|it| dropped.contains(&it.number))
                };
                if table.expires_at() <= self.snapshots.earliest_time(table.file.min_sequence())
                    && runs[index + 1..].iter().all(is_gone)
                    && table.expires_at() <= self.expired_by(run.level, &range, [table].into_iter())
                    && Claim::of_table(run.level, table).is_free(busy)
                {
                    dropped.insert(table.number);
                    edit.removed.push((run.level, table.clone()));
                }
            }
        }
        (!dropped.is_empty()).then_some(edit)
    }
}
