//! Creates, changes and drops keyspaces. Each is a synced step in the write order.

use std::sync::Arc;

use super::Store;
use super::tree::{Tree, View};
use crate::db::KeyspaceOptions;
use crate::error::{Error, Result};
use crate::version::catalog::DEFAULT_KEYSPACE_ID;
use crate::version::change::Change;
use crate::version::settings::Settings;

const MAX_NAME_BYTES: usize = 255;

impl Store {
    pub(crate) fn tree_named(&self, name: &str) -> Result<Arc<Tree>> {
        let tree = self.trees().iter().find(|tree| tree.name == name).cloned();
        let tree = tree.ok_or_else(|| Error::UnknownKeyspace(name.to_owned()))?;
        tree.view.load().check_open()?;
        Ok(tree)
    }

    pub(crate) fn check_owns(&self, tree: &Arc<Tree>) -> Result<()> {
        if self.trees.load().iter().any(|own| Arc::ptr_eq(own, tree)) {
            return Ok(());
        }
        tree.view.load().check_open()?;
        Err(Error::invalid(format!("the keyspace {:?} belongs to another store", tree.name)))
    }

    pub(crate) fn configure_keyspace(
        &self,
        name: &str,
        options: &KeyspaceOptions,
    ) -> Result<Arc<Tree>> {
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            return Err(Error::invalid(format!(
                "a keyspace's name has 1 to {MAX_NAME_BYTES} bytes, not {}",
                name.len()
            )));
        }
        options.check()?;
        let _writes = self.write_state.lock();
        let is_news = self.registry.learn(options);
        let tree = match self.tree_named(name) {
            Err(Error::UnknownKeyspace(_)) => {
                self.create_tree(name, options.applied_to(&Settings::default()))?
            }
            found => found?,
        };
        let stored = tree.settings.lock().clone();
        let settings = options.applied_to(&stored);
        if settings != stored {
            self.commit(vec![Change::Keyspace(tree.id, tree.name.clone(), settings.clone())])?;
            *tree.settings.lock() = settings.clone();
        }
        if options.policy.is_some() {
            *tree.given_policy.lock() = options.policy.clone();
        }
        if is_news || settings != stored {
            self.retune_filters(|_| {
                self.trees().iter().for_each(|tree| self.publish_filters(tree))
            })?;
        }
        Ok(tree)
    }

    fn create_tree(&self, name: &str, settings: Settings) -> Result<Arc<Tree>> {
        self.health.check()?;
        let id = self.manifest.lock().catalog.next_keyspace;
        if id.checked_add(1).is_none() {
            return Err(Error::invalid("the store has used up its keyspace ids"));
        }
        self.sync_logs()?;
        self.commit(vec![Change::Keyspace(id, name.to_owned(), settings.clone())])?;
        let tree = Tree::new(id, name.to_owned(), settings, View::empty(None));
        self.trees.store(Arc::new([&self.trees()[..], std::slice::from_ref(&tree)].concat()));
        Ok(tree)
    }

    pub(crate) fn drop_keyspace(&self, name: &str) -> Result<()> {
        let _compacting = self.compacting.lock();
        let mut state = self.lock_writes()?;
        let tree = self.tree_named(name)?;
        if tree.id == DEFAULT_KEYSPACE_ID {
            return Err(Error::invalid("the default keyspace cannot be dropped"));
        }
        self.wait_for_flushes()?;
        let _flushing = self.flushing.lock();
        // A new log lets the old ones go, which may hold nothing but this keyspace's writes.
        let next_log = self.seal_with_idle(&mut state, &[])?;
        let memtables: Vec<_> = tree.view.load().memtables().cloned().collect();
        self.commit_and_retire_logs(vec![Change::DropKeyspace(tree.id)], &memtables, next_log)?;

        self.sealed.lock().retain(|sealed| sealed.tree.id != tree.id);
        let tuning = self.tuning.lock();
        tree.version().tables().for_each(|(_, table)| self.retire(table));
        self.publish(&tree, |view| {
            *view = View::empty(Some(Error::UnknownKeyspace(name.to_owned())))
        });
        self.trees.store(Arc::new(
            self.trees().iter().filter(|other| other.id != tree.id).cloned().collect(),
        ));
        drop(tuning);
        // The average was taken over this keyspace's keys too.
        self.install(Vec::new());
        self.retired.free_all(&self.folder);
        Ok(())
    }
}
