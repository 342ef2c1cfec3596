//! The one way for tables to join or leave a tree while the store is open.

use std::sync::Arc;

use super::compaction_queue::CompactionQueue;
use crate::error::Result;
use crate::memory::Memory;
use crate::versions::reserve::MIN_STORE_BYTES;
use crate::versions::tree::Tree;
use crate::versions::{Commit, TreeEdit, VersionSet};

pub(crate) struct Installer {
    versions: Arc<VersionSet>,
    memory: Arc<Memory>,
    compactions: Arc<CompactionQueue>,
}

impl Installer {
    pub(super) fn new(
        versions: Arc<VersionSet>,
        memory: Arc<Memory>,
        compactions: Arc<CompactionQueue>,
    ) -> Self {
        Self { versions, memory, compactions }
    }

    /// Makes `edits` durable, then shows them to readers with their filters and indexes loaded.
    pub(crate) fn install(&self, edits: Vec<TreeEdit>, commit: Commit) -> Result<()> {
        // Whoever rewrites the manifest sees to the reserve.
        let keeps_reserve = matches!(commit, Commit::Append(_));
        let admission = self.memory.filters().admit(&self.versions, &edits);
        self.memory.refit();
        admission.new_tables().iter().for_each(|table| table.file.preload_index());
        self.versions.log_and_apply(&edits, commit)?;
        admission.commit();
        edits.iter().for_each(|edit| self.compactions.mark_due(&edit.tree));
        if self.versions.table_bytes() >= MIN_STORE_BYTES && keeps_reserve {
            self.versions.try_to_keep_reserve();
        }
        Ok(())
    }

    /// Removes a keyspace with all its tables. No job may be running on it.
    pub(crate) fn drop_tree(&self, tree: &Tree, commit: Commit) -> Result<()> {
        let tables = tree.version().tables().map(|(_, table)| table.clone()).collect();
        let withdrawal = self.memory.filters().withdraw(tables);
        self.versions.drop_tree(tree, commit)?;
        withdrawal.commit();
        self.compactions.forget(tree);
        Ok(())
    }
}
