//! The keyspaces of a store, by id and by name.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::tree::Tree;
use crate::entry::KeyspaceId;

#[derive(Default)]
pub(super) struct Trees {
    by_id: BTreeMap<KeyspaceId, Arc<Tree>>,
    by_name: BTreeMap<String, Arc<Tree>>,
}

impl Trees {
    pub(super) fn insert(&mut self, tree: &Arc<Tree>) {
        self.by_id.insert(tree.id(), tree.clone());
        self.by_name.entry(tree.name().to_owned()).or_insert_with(|| tree.clone());
    }

    pub(super) fn remove(&mut self, tree: &Tree) {
        self.by_id.remove(&tree.id());
        self.by_name.remove(tree.name());
    }

    pub(super) fn named(&self, name: &str) -> Option<Arc<Tree>> {
        self.by_name.get(name).cloned()
    }

    /// Oldest first.
    pub(super) fn all(&self) -> Vec<Arc<Tree>> {
        self.by_id.values().cloned().collect()
    }

    pub(super) fn len(&self) -> usize {
        self.by_id.len()
    }
}
