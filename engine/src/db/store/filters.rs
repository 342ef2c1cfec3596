//! Shows readers new tables and resized filters, within the filter budget.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::background::BackgroundJob;
use super::filter_fit::{Effort, FilterPlan};
use super::tree::{FilteredTables, Tree};
use crate::db::{FilterAllocation, FilterBudget};
use crate::error::Result;
use crate::memtable::Memtable;
use crate::version::live_table::LiveTable;
use crate::version::{Edit, Version};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Tuning {
    pub(crate) budget: FilterBudget,
    pub(crate) allocation: FilterAllocation,
}

/// An edit that is durable, and the memtables that it replaces.
pub(super) struct TreeEdit {
    pub(super) tree: Arc<Tree>,
    pub(super) edit: Edit,
    pub(super) flushed: Vec<Arc<Memtable>>,
}

impl Store {
    /// Publishes `edits`. Their tables appear with their filters and indexes loaded.
    pub(super) fn install(&self, edits: Vec<TreeEdit>) {
        let tuning = self.tuning.lock();
        let (mut versions, mut fresh, mut leaving) = (Vec::new(), Vec::new(), Vec::new());
        for tree in self.trees().iter() {
            let mut version = tree.version();
            if let Some(TreeEdit { edit, .. }) =
                edits.iter().find(|edit| Arc::ptr_eq(&edit.tree, tree))
            {
                let added: BTreeSet<_> = edit.added.iter().map(|(_, table)| table.number).collect();
                let is_leaving = |number| edit.removed.contains(number) && !added.contains(number);
                leaving.extend(
                    version
                        .tables()
                        .filter(|(_, table)| is_leaving(&table.number))
                        .map(|(_, table)| table.clone()),
                );
                fresh.extend(
                    edit.added
                        .iter()
                        .filter(|(_, table)| !edit.removed.contains(&table.number))
                        .map(|(_, table)| table.clone()),
                );
                version = Arc::new(version.edited(edit));
            }
            versions.push((tree.clone(), version));
        }

        let plan = FilterPlan::new(self, *tuning, &versions);
        plan.carry_out(Effort::Admit(fresh.iter().map(|table| table.number).collect()));
        fresh.iter().for_each(|table| table.file.preload_index());
        for (tree, version) in &versions {
            let Some(edit) = edits.iter().find(|edit| Arc::ptr_eq(&edit.tree, tree)) else {
                continue;
            };
            let tables = self.filtered(tree, version.clone());
            self.publish(tree, |view| {
                view.sealed.retain(|memtable| {
                    !edit.flushed.iter().any(|done| Arc::ptr_eq(done, memtable))
                });
                view.tables = tables;
            });
        }
        leaving.iter().for_each(|table| self.retire(table));
        self.count_level0_runs();
        self.workers.wake(BackgroundJob::Compaction);
    }

    pub(super) fn count_level0_runs(&self) {
        let most = self.trees().iter().map(|tree| tree.version().runs_at(0).len()).max();
        self.throttle.level0_runs.store(most.unwrap_or(0), Relaxed);
    }

    /// For a table that has left its tree. Scans may go on reading it, but need no filter.
    pub(super) fn retire(&self, table: &LiveTable) {
        let held = std::mem::take(&mut *table.held.lock());
        held.filter.inspect(|filter| self.retired.add_filter(filter, held.bytes));
        self.retired.add_table(table);
    }

    /// Changes the tuning, and resizes every filter that is off its best size.
    pub(crate) fn retune_filters(&self, change: impl FnOnce(&mut Tuning)) -> Result<()> {
        self.rebalance(Effort::Exact, change).map(drop)
    }

    /// Returns whether any filter changed.
    pub(super) fn rebalance(
        &self,
        effort: Effort,
        change: impl FnOnce(&mut Tuning),
    ) -> Result<bool> {
        let mut tuning = self.tuning.lock();
        let trees = self.trees();
        trees
            .iter()
            .filter(|tree| !tree.is_dropped())
            .try_for_each(|tree| tree.view.load().check_open())?;
        change(&mut tuning);
        let versions: Vec<_> = trees.iter().map(|tree| (tree.clone(), tree.version())).collect();
        Ok(FilterPlan::new(self, *tuning, &versions).carry_out(effort))
    }

    /// Shows readers the filters that `tree`'s tables hold now. The caller holds `tuning`.
    pub(super) fn publish_filters(&self, tree: &Tree) {
        let tables = self.filtered(tree, tree.version());
        self.publish(tree, |view| view.tables = tables);
    }

    fn filtered(&self, tree: &Tree, version: Arc<Version>) -> Arc<FilteredTables> {
        FilteredTables::new(version, self.registry.extractor_of(tree))
    }
}
