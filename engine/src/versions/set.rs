//! The manifest and the trees that it describes. Every change to either goes through here, and is
//! validated, then made durable, then shown to readers.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, RwLock};

use super::catalog::Catalog;
use super::change::Change;
use super::edit::Edit;
use super::learned::LearnedShapes;
use super::live_table::LiveTable;
use super::manifest::{Manifest, NewManifest};
use super::obsolete::Obsolete;
use super::open::open_version;
use super::registry::Registry;
use super::reserve::Reserve;
use super::scan_sampler::Sampling;
use super::tree::Tree;
use super::trees::Trees;
use super::validate::{Bounds, matches_catalog, validate};
use super::version::Version;
use crate::entry::KeyspaceId;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::incidents::Incidents;
use crate::key::KeyRange;
use crate::memtable::Memtable;
use crate::range_delete::RangeDelete;
use crate::settings::Settings;
use crate::table::caches::TableCaches;
use crate::wal::{LiveLogs, SyncedLog};

pub(crate) struct VersionSet {
    env: Arc<Env>,
    logs: Arc<LiveLogs>,
    /// Held from validating an edit to publishing it, so the trees always match its catalog.
    manifest: Mutex<Manifest>,
    /// Changes only under `manifest`.
    trees: RwLock<Trees>,
    registry: Arc<Registry>,
    obsolete: Arc<Obsolete>,
    sampling: Arc<Sampling>,
    learned: LearnedShapes,
    caches: Arc<TableCaches>,
    /// The entries in the tables of all keyspaces.
    table_entries: AtomicU64,
    table_bytes: AtomicU64,
    reserve: Reserve,
}

/// An edit of one keyspace.
pub(crate) struct TreeEdit {
    pub(crate) tree: Arc<Tree>,
    pub(crate) edit: Edit,
    /// The memtables that its tables replace.
    pub(crate) flushed: Vec<Arc<Memtable>>,
}

/// How edits become durable, and the changes to record along with them.
pub(crate) enum Commit {
    /// As one more record. It needs a store that has not stopped, and a failure stops it.
    Append(Vec<Change>),
    /// As a new manifest, which depends on no earlier write or sync of the old one.
    Rewrite(Vec<Change>),
}

impl VersionSet {
    /// Opens the tables that `catalog` names. Only a [`Commit::Rewrite`] can follow.
    pub(crate) fn open(
        env: Arc<Env>,
        catalog: Catalog,
        registry: Registry,
        sampling: Arc<Sampling>,
        caches: &Arc<TableCaches>,
    ) -> Result<Arc<Self>> {
        let (registry, obsolete) = (Arc::new(registry), Arc::<Obsolete>::default());
        let mut trees = Trees::default();
        for (&id, record) in &catalog.keyspaces {
            let (name, settings) = (record.name.clone(), record.settings.clone());
            let tree = Tree::new(
                id,
                name,
                settings,
                registry.clone(),
                obsolete.clone(),
                sampling.clone(),
                caches,
            );
            let open = |table: &_| LiveTable::open(env.folder(), caches, table, table.number);
            tree.install(open_version(env.folder(), record, open)?, &Edit::default(), &[]);
            trees.insert(&tree);
        }
        let table_entries =
            trees.all().iter().map(|tree| tree.version().entries()).sum::<u64>().into();
        let table_bytes = trees.all().iter().map(|tree| tree.version().bytes()).sum::<u64>().into();
        if catalog.is_stamped {
            env.clock().start_using();
        }
        let reserve = Reserve::default();
        reserve.set_manifest_bytes(catalog.manifest_bytes());
        let (manifest, trees) = (Mutex::new(Manifest::frozen(catalog)), RwLock::new(trees));
        Ok(Arc::new(Self {
            env,
            logs: Arc::default(),
            manifest,
            trees,
            registry,
            obsolete,
            sampling,
            learned: LearnedShapes::default(),
            caches: caches.clone(),
            table_entries,
            table_bytes,
            reserve,
        }))
    }

    pub(crate) fn logs(&self) -> &Arc<LiveLogs> {
        &self.logs
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }

    pub(crate) fn obsolete(&self) -> &Obsolete {
        &self.obsolete
    }

    pub(crate) fn incidents(&self) -> &Incidents {
        self.env.incidents()
    }

    pub(crate) fn sampling(&self) -> &Sampling {
        &self.sampling
    }

    pub(crate) fn learned(&self) -> &LearnedShapes {
        &self.learned
    }

    /// Oldest first.
    pub(crate) fn trees(&self) -> Vec<Arc<Tree>> {
        self.trees.read().all()
    }

    pub(crate) fn tree_count(&self) -> usize {
        self.trees.read().len()
    }

    pub(crate) fn table_entries(&self) -> u64 {
        self.table_entries.load(Relaxed)
    }

    pub(crate) fn table_bytes(&self) -> u64 {
        self.table_bytes.load(Relaxed)
    }

    pub(crate) fn tree_named(&self, name: &str) -> Result<Arc<Tree>> {
        let tree = self.trees.read().named(name);
        let tree = tree.ok_or_else(|| Error::UnknownKeyspace(name.to_owned()))?;
        tree.check_open()?;
        Ok(tree)
    }

    /// Whether `tree` is one of this store's, or was until it was dropped.
    #[inline]
    pub(crate) fn owns(&self, tree: &Tree) -> bool {
        tree.reports_to(&self.obsolete)
    }

    /// Applies `edits`, at most one for each keyspace, all or none.
    ///
    /// After an error readers see none of them. If the record may have reached the disk, the
    /// files that it names must exist, so they are left for the next recovery to remove.
    pub(crate) fn log_and_apply(&self, edits: &[TreeEdit], commit: Commit) -> Result<()> {
        let mut manifest = self.manifest.lock();
        let new_tables = edits.iter().flat_map(|edit| edit.edit.new_tables());
        let new_files: Vec<_> = new_tables.map(|table| StoreFile::Table(table.number)).collect();
        let validated = edits.iter().map(|edit| self.validate(manifest.catalog(), edit));
        let versions = validated.collect::<Result<Vec<_>>>();
        let versions = self.env.health().watch(versions).inspect_err(|_| {
            self.discard_unnamed(manifest.catalog(), &new_files);
        })?;
        let changes = edits.iter().flat_map(|edit| edit.edit.changes(edit.tree.id())).collect();
        self.commit(&mut manifest, changes, commit, new_files)?;

        for (TreeEdit { tree, edit, flushed }, version) in edits.iter().zip(versions) {
            self.count_change(&tree.version(), &version);
            tree.install(version, edit, flushed);
            edit.obsolete_tables().for_each(|table| self.obsolete.add_table(table));
        }
        if cfg!(feature = "invariants") && !self.trees_match(manifest.catalog()) {
            let broken = Error::Internal("a tree differs from the manifest".to_owned());
            return self.env.health().watch(Err(broken));
        }
        Ok(())
    }

    /// Makes changes durable that touch no tree.
    pub(crate) fn log(&self, commit: Commit) -> Result<()> {
        self.log_and_apply(&[], commit)
    }

    /// Comes before the first write of an entry that carries a time, which old releases cannot read.
    pub(crate) fn allow_stamps(&self) -> Result<()> {
        if !self.env.clock().is_used() {
            self.log(Commit::Append(vec![Change::Stamped]))?;
            self.env.clock().start_using();
        }
        Ok(())
    }

    /// Holds back the room for a new manifest, and waits for no commit. The caller's own work has
    /// succeeded either way.
    pub(crate) fn try_to_keep_reserve(&self) {
        if let Err(error) = self.reserve.keep(self.env.folder()) {
            self.env.incidents().report(error, "cannot hold back room for a full disk");
        }
    }

    pub(crate) fn release_reserve(&self) -> Result<()> {
        self.reserve.release(self.env.folder())
    }

    /// For a secondary: the tree of a keyspace that the writer has, under its present settings.
    pub(crate) fn mirror_tree(&self, id: KeyspaceId, name: &str, settings: &Settings) -> Arc<Tree> {
        let known = self.trees.read().named(name).filter(|tree| tree.id() == id);
        let tree = known.unwrap_or_else(|| self.add_tree(id, name, settings.clone()));
        if tree.settings() != *settings {
            tree.set_settings(settings.clone());
            tree.refresh_filters();
        }
        tree
    }

    /// For a secondary: shows the writer's `version` in place of the last.
    pub(crate) fn mirror_version(&self, tree: &Tree, version: Version) {
        self.count_change(&tree.version(), &version);
        // Nothing says which values have changed.
        let edit = Edit { filtered: Some(KeyRange::default()), ..Edit::default() };
        tree.install(version, &edit, &[]);
    }

    /// Ends the tree of a keyspace that is no longer in the manifest.
    pub(crate) fn remove_tree(&self, tree: &Tree) {
        self.count_change(&tree.version(), &Version::default());
        tree.end(Error::UnknownKeyspace(tree.name().to_owned()));
        self.trees.write().remove(tree);
    }

    pub(crate) fn create_tree(&self, name: &str, settings: Settings) -> Result<Arc<Tree>> {
        let mut manifest = self.manifest.lock();
        let id = manifest.catalog().next_keyspace;
        if id.checked_add(1).is_none() {
            return Err(Error::invalid("the store has used up its keyspace ids"));
        }
        self.append(&mut manifest, vec![Change::Keyspace(id, name.to_owned(), settings.clone())])?;
        Ok(self.add_tree(id, name, settings))
    }

    pub(crate) fn configure_tree(&self, tree: &Tree, settings: Settings) -> Result<()> {
        let mut manifest = self.manifest.lock();
        let change = Change::Keyspace(tree.id(), tree.name().to_owned(), settings.clone());
        self.append(&mut manifest, vec![change])?;
        tree.set_settings(settings);
        Ok(())
    }

    /// No job may be running on `tree`.
    pub(crate) fn drop_tree(&self, tree: &Tree, commit: Commit) -> Result<()> {
        let mut manifest = self.manifest.lock();
        self.commit(&mut manifest, vec![Change::DropKeyspace(tree.id())], commit, Vec::new())?;
        tree.version().tables().for_each(|(_, table)| self.obsolete.add_table(table));
        self.remove_tree(tree);
        Ok(())
    }

    /// Replaces the manifest by one that says the same, and that no failed write has touched.
    pub(crate) fn rewrite_unchanged(&self) -> Result<()> {
        let is_closed = self.manifest.lock().catalog().is_closed;
        self.log(Commit::Rewrite(Vec::from_iter(is_closed.then_some(Change::Closed))))
    }

    /// The range deletions of `tree` that the manifest holds ahead of a flush.
    pub(crate) fn pending_deletes(&self, tree: &Tree) -> Vec<RangeDelete> {
        let manifest = self.manifest.lock();
        let keyspace = manifest.catalog().keyspaces.get(&tree.id());
        keyspace.iter().flat_map(|it| it.pending_deletes.values().cloned()).collect()
    }

    /// False only if a panic came between committing an edit and publishing it.
    pub(crate) fn is_consistent(&self) -> bool {
        self.trees_match(self.manifest.lock().catalog())
    }

    /// The store's files that neither the manifest nor a reader needs. No job may be running.
    pub(crate) fn unused_files(&self) -> Vec<StoreFile> {
        let manifest = self.manifest.lock();
        let mut files = self.env.folder().list().unwrap_or_default().ours;
        files.retain(|&file| !manifest.catalog().needs(file) && !self.obsolete.holds(file));
        files
    }

    /// Deletes the obsolete tables that nothing reads. Returns whether there were any.
    pub(crate) fn delete_obsolete_files(&self) -> bool {
        self.obsolete.delete_files(self.env.folder())
    }

    /// Frees files and memory now, though handles may live on.
    pub(crate) fn close(&self) {
        *self.manifest.lock() = Manifest::frozen(Catalog::default());
        self.logs.close();
        self.trees().iter().for_each(|tree| tree.end(Error::Closed));
        self.delete_obsolete_files();
        self.obsolete.forget();
    }

    fn add_tree(&self, id: KeyspaceId, name: &str, settings: Settings) -> Arc<Tree> {
        let (registry, obsolete) = (self.registry.clone(), self.obsolete.clone());
        let tree = Tree::new(
            id,
            name.to_owned(),
            settings,
            registry,
            obsolete,
            self.sampling.clone(),
            &self.caches,
        );
        self.trees.write().insert(&tree);
        tree
    }

    fn count_change(&self, old: &Version, new: &Version) {
        self.table_entries.fetch_add(new.entries().wrapping_sub(old.entries()), Relaxed);
        self.table_bytes.fetch_add(new.bytes().wrapping_sub(old.bytes()), Relaxed);
    }

    fn validate(
        &self,
        catalog: &Catalog,
        TreeEdit { tree, edit, .. }: &TreeEdit,
    ) -> Result<Version> {
        let bounds = Bounds {
            catalog,
            keyspace: tree.id(),
            next_file_number: self.env.file_numbers().peek(),
            // An ingest is durable before its sequence numbers are published.
            max_sequence: self.env.snapshots().last_sequence() + edit.added.len().max(1) as u64,
        };
        validate(&tree.version(), edit, &bounds).map_err(|violation| {
            Error::Internal(format!("in the keyspace {:?}, {violation}", tree.name()))
        })
    }

    fn commit(
        &self,
        manifest: &mut Manifest,
        mut changes: Vec<Change>,
        commit: Commit,
        mut new_files: Vec<StoreFile>,
    ) -> Result<()> {
        changes.splice(..0, self.learned.take_changes(manifest.catalog()));
        match commit {
            Commit::Append(more) => {
                changes.extend(more);
                self.append(manifest, changes)
            }
            Commit::Rewrite(more) => {
                let mut catalog = manifest.catalog().clone();
                new_files.extend(more.iter().filter_map(|change| match change {
                    Change::Log(number, _) => Some(StoreFile::Log(*number)),
                    _ => None,
                }));
                catalog.is_closed = false;
                catalog.apply_all(changes.into_iter().chain(more));
                let written = NewManifest::write(self.env.folder(), catalog)
                    .inspect_err(|_| self.discard_unnamed(manifest.catalog(), &new_files))?;
                *manifest = written.install(self.env.folder())?;
                self.reserve.set_manifest_bytes(manifest.catalog().manifest_bytes());
                Ok(())
            }
        }
    }

    fn append(&self, manifest: &mut Manifest, changes: Vec<Change>) -> Result<()> {
        self.env.health().check()?;
        // Recovery tells damage from a torn tail by how far each log is known to be synced.
        let progress = self.logs.all().into_iter().filter_map(|log| {
            let (state, recorded) = (log.state(), manifest.catalog().logs.get(&log.number())?);
            (recorded.synced < state.synced).then_some(Change::Log(log.number(), state))
        });
        let changes = progress.chain(changes).collect();
        self.env.health().watch(manifest.commit(self.env.folder(), changes))?;
        self.reserve.set_manifest_bytes(manifest.catalog().manifest_bytes());
        Ok(())
    }

    fn discard_unnamed(&self, catalog: &Catalog, files: &[StoreFile]) {
        let is_unused = |file: &&StoreFile| !catalog.needs(**file) && !self.obsolete.holds(**file);
        files.iter().filter(is_unused).for_each(|&file| self.env.folder().discard(file));
    }

    fn trees_match(&self, catalog: &Catalog) -> bool {
        self.trees().iter().all(|tree| {
            let recorded = catalog.keyspaces.get(&tree.id());
            recorded.is_some_and(|recorded| matches_catalog(&tree.version(), recorded))
        })
    }
}
