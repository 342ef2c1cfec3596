//! What keyspaces have learned of their scans, until a commit records it. Reads never cause a write.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::catalog::Catalog;
use super::change::Change;
use super::tree::Tree;
use crate::entry::KeyspaceId;
use crate::scan_settings::ScanSettings;

#[derive(Default)]
pub(crate) struct LearnedShapes {
    unrecorded: Mutex<BTreeMap<KeyspaceId, Arc<Tree>>>,
}

impl LearnedShapes {
    pub(crate) fn update(&self, tree: &Arc<Tree>, change: impl FnOnce(&mut ScanSettings)) {
        tree.update_scan_settings(change);
        self.unrecorded.lock().insert(tree.id(), tree.clone());
    }

    /// The changes that bring `catalog` up to date.
    pub(super) fn take_changes(&self, catalog: &Catalog) -> Vec<Change> {
        let change_of = |(id, tree): (KeyspaceId, Arc<Tree>)| {
            let (recorded, settings) = (catalog.keyspaces.get(&id)?, tree.settings());
            (settings != recorded.settings)
                .then(|| Change::Keyspace(id, recorded.name.clone(), settings))
        };
        std::mem::take(&mut *self.unrecorded.lock()).into_iter().filter_map(change_of).collect()
    }
}
