//! Runs compactions, one at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fusekv_filter::BuildReason;
use parking_lot::MutexGuard;

use super::Store;
use super::background::BackgroundJob;
use super::filters::TreeEdit;
use super::new_tables::Purpose;
use super::tree::Tree;
use crate::compaction::levels::Targets;
use crate::compaction::manual::ManualCompaction;
use crate::compaction::retention::Retention;
use crate::compaction::{Compaction, pick, purge};
use crate::error::{Result, catch_panic};
use crate::key::KeyRange;
use crate::version::merge::Source;
use crate::version::run::bytes_of;
use crate::version::run_cursor::RunCursor;
use crate::version::{Edit, LAST_LEVEL, Version};

impl Store {
    pub(crate) fn set_compaction_paused(&self, paused: bool) {
        self.throttle.is_compaction_paused.store(paused, Relaxed);
        if paused {
            drop(self.compacting.lock());
        } else {
            self.workers.wake(BackgroundJob::Compaction);
        }
    }

    /// Does the most urgent job, if one `is_wanted` once this thread has its turn. Returns whether it did.
    pub(super) fn compact_once(&self, is_wanted: impl FnOnce() -> bool) -> Result<bool> {
        self.with_turn(|| {
            if self.throttle.is_compaction_paused.load(Relaxed) || !is_wanted() {
                return Ok(false);
            }
            let (trees, mut due) = (self.trees(), Vec::new());
            for tree in trees.iter() {
                if self.purge(tree)? {
                    return Ok(true);
                }
                let version = tree.version();
                let targets = self.targets(tree, &version);
                let relief =
                    || Some((0.0, purge::relieve(&version, &targets, &self.timeline.snapshots())?));
                let picked = pick::pick(&version, &targets).or_else(relief);
                due.extend(picked.map(|(urgency, job)| (urgency, tree, version, job)));
            }
            match due.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((_, tree, version, job)) => {
                    self.run_compaction(tree, version, job).map(|()| true)
                }
                None => Ok(false),
            }
        })
    }

    pub(crate) fn compact_range(&self, tree: &Arc<Tree>, range: KeyRange) -> Result<()> {
        self.flush(std::slice::from_ref(tree))?;
        // No compaction is under way at this number, so every later table sees today's snapshots.
        let mut manual = self
            .with_turn(|| Ok(ManualCompaction::new(range, self.next_file_number.load(Relaxed))))?;
        let mut step = || {
            self.purge(tree)?;
            let version = tree.version();
            match manual.next_step(&version, &self.targets(tree, &version)) {
                Some(job) => self.run_compaction(tree, version, job).map(|()| true),
                None => Ok(false),
            }
        };
        while self.with_turn(&mut step)? {}
        tree.view.load().check_open()
    }

    /// Only the holder of the turn removes tables from a tree, or adds any below level 0.
    fn with_turn<T>(&self, job: impl FnOnce() -> Result<T>) -> Result<T> {
        let turn = self.compacting.lock();
        self.health.check()?;
        let outcome = self.health.watch(catch_panic(job).flatten());
        self.retired.free_all(&self.folder);
        MutexGuard::unlock_fair(turn);
        outcome
    }

    fn targets(&self, tree: &Tree, version: &Version) -> Targets {
        Targets::new(version, self.memory.memtable_bytes, tree.settings.lock().table_size)
    }

    fn purge(&self, tree: &Arc<Tree>) -> Result<bool> {
        let version = tree.version();
        let edit = purge::purge(&version, &self.timeline.snapshots());
        edit.map_or(Ok(false), |edit| self.apply(tree, edit).map(|()| true))
    }

    fn run_compaction(
        &self,
        tree: &Arc<Tree>,
        version: Arc<Version>,
        job: Compaction,
    ) -> Result<()> {
        let (level, inputs) = (job.output_level, job.tables().count());
        if let Some(edit) = job.as_move(&version) {
            tracing::info!(
                keyspace = tree.name,
                level,
                inputs,
                "compaction moves tables unchanged"
            );
            return self.apply(tree, edit);
        }
        let range = job.range();
        let older_runs =
            version.runs_below(level).iter().filter(|run| !run.span(&range).is_empty());
        let retention = Retention {
            snapshots: self.timeline.snapshots(),
            range_deletes: version.range_deletes.clone(),
            horizon: version.flushed,
            older_runs: Some(older_runs.cloned().collect()),
        };
        let table_bytes = tree.settings.lock().table_size;
        let entries: u64 = job.inputs.iter().map(|run| run.entries()).sum();
        let bytes: u64 = job.inputs.iter().map(|run| bytes_of(&run.tables)).sum();
        let purpose = Purpose {
            reason: BuildReason::Compaction,
            level: Some(level),
            is_oldest_run: level == LAST_LEVEL,
            new_entries: 0,
            keys_per_table: Some((entries / bytes.div_ceil(table_bytes.max(1))) as usize),
        };
        let mut output = self.output(tree, &purpose);
        output.table_bytes = table_bytes;
        output.align_with = version.overlapping(level + 1, &range);
        output.abort = Some(&self.workers.is_stopping);
        let sources = job.inputs.iter().filter_map(RunCursor::whole).map(Source::Run);
        let outputs = output.write(sources.collect(), &retention)?;

        let bytes = bytes_of(&outputs);
        self.written.compaction_bytes.fetch_add(bytes, Relaxed);
        tracing::info!(
            keyspace = tree.name,
            level,
            inputs,
            outputs = outputs.len(),
            bytes,
            "compacted tables"
        );
        self.apply(tree, job.edit(outputs))
    }

    /// Makes `edit` durable, then shows it to readers.
    pub(super) fn apply(&self, tree: &Arc<Tree>, edit: Edit) -> Result<()> {
        self.commit(edit.changes(tree.id))?;
        self.install(vec![TreeEdit { tree: tree.clone(), edit, flushed: Vec::new() }]);
        Ok(())
    }
}
