//! Turns sealed memtables into tables of level 0, oldest first.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fusekv_filter::BuildReason;

use super::Store;
use super::filters::TreeEdit;
use super::memtables::Sealed;
use super::new_tables::Purpose;
use super::tree::Tree;
use crate::compaction::output::Output;
use crate::compaction::retention::{Retention, Snapshots};
use crate::entry::Sequence;
use crate::error::{Result, catch_panic};
use crate::memtable::{Memtable, MemtableCursor};
use crate::range_delete::RangeDeletes;
use crate::version::Edit;
use crate::version::merge::Source;

impl Store {
    /// Returns when everything written to `trees` so far is in tables.
    pub(crate) fn flush(&self, trees: &[Arc<Tree>]) -> Result<()> {
        let mut state = self.lock_writes()?;
        if let [tree] = trees {
            tree.view.load().check_open()?;
        }
        self.seal(&mut state, trees)?;
        // Any of these may leave the queue unflushed, if its keyspace is dropped.
        let due: Vec<_> =
            self.sealed.lock().iter().map(|sealed| Arc::downgrade(&sealed.memtable)).collect();
        let has_unlogged_writes = state.has_unlogged_writes;
        drop(state);
        let is_due =
            |sealed: &Sealed| due.iter().any(|due| due.as_ptr() == Arc::as_ptr(&sealed.memtable));
        while self.flush_oldest(|| self.sealed.lock().front().is_some_and(is_due))? {}
        if has_unlogged_writes {
            let mut state = self.write_state.lock();
            trees.iter().for_each(|tree| self.witness_tables(&mut state, tree));
        }
        Ok(())
    }

    /// Flushes the oldest sealed memtable if it `is_due` once this thread has its turn. Returns
    /// whether it did.
    pub(super) fn flush_oldest(&self, is_due: impl FnOnce() -> bool) -> Result<bool> {
        let _flushing = self.flushing.lock();
        self.health.check()?;
        let oldest = self.sealed.lock().front().cloned();
        let Some(sealed) = oldest.filter(|_| is_due()) else { return Ok(false) };
        self.health.watch(catch_panic(|| self.flush_sealed(sealed)).flatten())?;
        let freed = self.sealed.lock().pop_front().map_or(0, |sealed| sealed.memtable.capacity());
        self.retired.free_views();
        self.heap.note_freed(freed);
        Ok(true)
    }

    fn flush_sealed(&self, Sealed { tree, memtable, next_log }: Sealed) -> Result<()> {
        self.prepare_spare_log()?;
        let flushed = vec![memtable];
        let edit = self.flush_edit(&tree, &flushed)?;
        self.commit_and_retire_logs(edit.changes(tree.id), &flushed, next_log)?;
        self.install(vec![TreeEdit { tree, edit, flushed }]);
        Ok(())
    }

    /// Writes `memtables`, the oldest of `tree` and newest first, to tables in the store's folder.
    pub(super) fn flush_edit(&self, tree: &Tree, memtables: &[Arc<Memtable>]) -> Result<Edit> {
        let horizon = memtables.iter().map(|memtable| memtable.last_sequence()).max().unwrap_or(0);
        let edit = write_memtables(
            self.flush_output(tree, memtables),
            memtables,
            self.timeline.snapshots(),
            horizon,
        )?;
        let bytes = edit.added.iter().map(|(_, table)| table.bytes()).sum();
        self.written.flush_bytes.fetch_add(bytes, Relaxed);
        tracing::info!(
            keyspace = tree.name,
            tables = edit.added.len(),
            bytes,
            "flushed a memtable"
        );
        Ok(edit)
    }

    pub(super) fn flush_output(&self, tree: &Tree, memtables: &[Arc<Memtable>]) -> Output<'_> {
        let entries: usize = memtables.iter().map(|memtable| memtable.entries()).sum();
        let purpose = Purpose {
            reason: BuildReason::Flush,
            level: Some(0),
            is_oldest_run: false,
            new_entries: entries as u64,
            keys_per_table: Some(entries),
        };
        self.output(tree, &purpose)
    }
}

/// The edit that adds what `memtables` hold up to `horizon`.
pub(super) fn write_memtables(
    output: Output<'_>,
    memtables: &[Arc<Memtable>],
    snapshots: Snapshots,
    horizon: Sequence,
) -> Result<Edit> {
    let mut range_deletes = RangeDeletes::default();
    memtables
        .iter()
        .filter_map(|memtable| memtable.range_deletes())
        .for_each(|deletes| range_deletes.absorb(&deletes));
    let added_deletes =
        range_deletes.iter().filter(|delete| delete.sequence <= horizon).cloned().collect();
    let sources =
        memtables.iter().map(|memtable| Source::Memtable(MemtableCursor::new(memtable.clone())));
    let tables = output.write(
        sources.collect(),
        &Retention { snapshots, range_deletes, horizon, older_runs: None },
    )?;
    let added = tables.into_iter().map(|table| (0, table)).collect();
    Ok(Edit { added, added_deletes, flushed: Some(horizon), ..Edit::default() })
}
