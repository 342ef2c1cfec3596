//! Chooses each keyspace's scan shapes from samples of its scans, and drops those that lie unused.

use std::collections::BTreeMap;
use std::sync::Arc;

use fusekv_filter::internals::choose_shapes;
use fusekv_filter::{FilterPolicy, NoFilterPolicy};
use parking_lot::Mutex;

use super::scan_passes::build_due_filters;
use super::wakeups::{BackgroundJob, Wakeups};
use crate::entry::{KeyspaceId, Sequence};
use crate::memory::{Effort, Memory};
use crate::options::FilterBudget;
use crate::scan_settings::ScanSettings;
use crate::table::distinct_shapes;
use crate::table::filter_block::can_narrow;
use crate::versions::VersionSet;
use crate::versions::tree::Tree;

/// Learned shapes are put to the test after this many reads and writes, or one for each entry if
/// that is more: so much work dwarfs that of building the filters again.
const MIN_TRIAL_OPERATIONS: u64 = 200_000;
/// They fail it with fewer empty scans than one in this many operations.
const OPERATIONS_PER_EMPTY_SCAN: u64 = 1000;

pub(crate) struct ScanLearner {
    versions: Arc<VersionSet>,
    memory: Arc<Memory>,
    wakeups: Arc<Wakeups>,
    /// Where the trial of each keyspace with learned shapes began. Its lock lets one step run at a time.
    trials: Mutex<BTreeMap<KeyspaceId, Activity>>,
}

#[derive(Clone, Copy)]
struct Activity {
    operations: u64,
    empty_scans: u64,
}

impl ScanLearner {
    pub(super) fn new(
        versions: Arc<VersionSet>,
        memory: Arc<Memory>,
        wakeups: Arc<Wakeups>,
    ) -> Self {
        let woken = wakeups.clone();
        versions.sampling().set_waker(move || woken.wake(BackgroundJob::Housekeeping));
        Self { versions, memory, wakeups, trials: Mutex::default() }
    }

    /// Reviews the samples that are complete, and builds the filters that are due, or with
    /// [`Effort::IfWorthwhile`] some of them. Returns whether it built any. A rebalance must follow.
    pub(super) fn step(&self, effort: Effort) -> bool {
        let mut trials = self.trials.lock();
        let mut ongoing = BTreeMap::new();
        for tree in self.versions.trees() {
            self.review(&tree);
            let trial = self.go_on_with_trial(&tree, trials.get(&tree.id()).copied());
            ongoing.extend(trial.map(|start| (tree.id(), start)));
        }
        *trials = ongoing;
        let build = || build_due_filters(&self.versions, &self.memory, &self.wakeups);
        let has_built = build();
        match effort {
            Effort::Exact => while has_built && build() {},
            Effort::IfWorthwhile if has_built => self.wakeups.wake(BackgroundJob::Housekeeping),
            Effort::IfWorthwhile => {}
        }
        has_built
    }

    /// Puts to use the scan filters of the tables that were ingested after `sequence`.
    pub(crate) fn adopt_ingested(&self, tree: &Arc<Tree>, sequence: Sequence) {
        let (version, known) = (tree.version(), tree.scan_shapes());
        let newer = version.runs.iter().filter(|run| run.max_sequence() > sequence);
        let tables =
            newer.flat_map(|run| &run.tables).filter(|it| it.file.ingested_at > Some(sequence));
        let shapes = tables.flat_map(|table| &table.properties().scan_filters).map(|it| it.shape);
        let shapes = distinct_shapes(shapes.filter(|shape| !known.contains(shape)));
        if !shapes.is_empty() {
            self.versions.learned().update(tree, |scans| scans.adopt(&shapes));
            self.memory.filters().rebalance(&self.versions, Effort::IfWorthwhile);
        }
    }

    fn review(&self, tree: &Arc<Tree>) {
        let Some(sample) = tree.sampler().take() else { return };
        let scans = tree.settings().scans;
        let held = scans.learned();
        let chosen = match self.has_memory_for(tree) {
            true => choose_shapes(&sample, scans.named(), &held),
            false => Vec::new(),
        };
        self.versions.learned().update(tree, |scans| scans.learn(&chosen));
        let learned = tree.settings().scans.learned();
        tree.sampler().pace(learned.iter().any(|shape| !held.contains(shape)));
    }

    /// Filters that cannot narrow are built to take all of a budget in bits per key. A keyspace
    /// whose policy is to have no filters learns none either.
    fn has_memory_for(&self, tree: &Tree) -> bool {
        let name = tree.settings().policy;
        match self.memory.filters().budget() {
            _ if name == NoFilterPolicy.name() => false,
            FilterBudget::Bytes(cap) => cap > 0,
            FilterBudget::BitsPerKey(bits) => {
                bits > 0.0 && tree.policy_named(&name).is_some_and(|policy| can_narrow(&*policy))
            }
        }
    }

    /// Returns the start of the trial that is now under way, if the keyspace has shapes to try.
    fn go_on_with_trial(&self, tree: &Arc<Tree>, start: Option<Activity>) -> Option<Activity> {
        if tree.settings().scans.learned().is_empty() {
            return None;
        }
        let (counters, version) = (tree.counters(), tree.version());
        let reads = counters.sum(|thread| &thread.lookups) + counters.sum(|thread| &thread.scans);
        let now = Activity {
            operations: reads + tree.entries_flushed(),
            empty_scans: counters.sum(|thread| &thread.empty_scans),
        };
        let start = start.unwrap_or(now);
        let operations = now.operations.saturating_sub(start.operations);
        if operations < MIN_TRIAL_OPERATIONS.max(version.entries()) {
            return Some(start);
        }
        if now.empty_scans - start.empty_scans < operations / OPERATIONS_PER_EMPTY_SCAN {
            self.versions.learned().update(tree, ScanSettings::forget);
            tree.sampler().pace(true);
        }
        Some(now)
    }
}
