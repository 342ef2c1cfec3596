//! The handle of a whole store.

use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use super::batch::WriteBatch;
use super::keyspace::Keyspace;
use super::snapshot::Snapshot;
use crate::error::{Error, Result};
use crate::jobs::BackgroundJob;
use crate::key::KeyRange;
use crate::options::KeyspaceOptions;
use crate::options::WriteOptions;
use crate::options::{FilterAllocation, FilterBudget, Options};
use crate::stats::Stats;
use crate::store::Store;
use crate::versions::catalog::DEFAULT_KEYSPACE_NAME;
use crate::versions::tree::Tree;
use crate::write::Share;

/// An open store. It dereferences to its default [`Keyspace`], so `db.get(key)` works.
/// [`flush`](Self::flush) and [`compact`](Self::compact) cover every keyspace; all that takes a key,
/// a range or a table means the default one.
///
/// Clones are cheap and share the store. It closes when the last `Db` or `Keyspace` is dropped.
#[derive(Debug, Clone)]
pub struct Db(Keyspace);

impl Db {
    /// Opens the store in the folder `path`, recovering from a crash if there was one.
    pub fn open(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        let store = Arc::new(Store::open(path.as_ref(), &options)?);
        Ok(Self(Keyspace { tree: store.versions().tree_named(DEFAULT_KEYSPACE_NAME)?, store }))
    }

    /// The keyspace named `default`, which every store has.
    pub fn default_keyspace(&self) -> &Keyspace {
        &self.0
    }

    /// Opens a keyspace and stores the options that are set, creating it durably if it is missing.
    /// A name has 1 to 255 bytes.
    pub fn keyspace(&self, name: &str, options: KeyspaceOptions) -> Result<Keyspace> {
        Ok(self.handle_of(self.store().configure_keyspace(name, &options)?))
    }

    /// Opens a keyspace that exists, as it is.
    pub fn open_keyspace(&self, name: &str) -> Result<Keyspace> {
        Ok(self.handle_of(self.store().versions().tree_named(name)?))
    }

    /// The names of all keyspaces, sorted.
    pub fn keyspace_names(&self) -> Vec<String> {
        let mut names: Vec<_> =
            self.store().versions().trees().iter().map(|tree| tree.name().to_owned()).collect();
        names.sort();
        names
    }

    /// Deletes a keyspace with all that it holds, durably. Its handles then give errors.
    pub fn drop_keyspace(&self, name: &str) -> Result<()> {
        self.store().drop_keyspace(name)
    }

    /// Applies a batch. Readers and recovery see all of it or none.
    pub fn write(&self, batch: &WriteBatch) -> Result<()> {
        self.write_with(batch, WriteOptions::default())
    }

    /// Applies a batch under `options`.
    pub fn write_with(&self, batch: &WriteBatch, options: WriteOptions) -> Result<()> {
        let (shares, operations) = batch.contents()?;
        let versions = self.store().versions();
        if let Some(Share { tree, .. }) = shares.iter().find(|share| !versions.owns(share.tree)) {
            tree.check_open()?;
            return Err(Error::invalid(format!(
                "the keyspace {:?} belongs to another store",
                tree.name()
            )));
        }
        self.store().write().begin(&shares, options)?.commit(&shares, operations, options)
    }

    /// Makes every logged write so far survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.write_with(&WriteBatch::new(), WriteOptions::default().sync(true))?;
        self.store().write().lock().mark_synced();
        Ok(())
    }

    /// Holds on to all keyspaces as they are now.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(Arc::new(self.store().env().snapshots().pin()))
    }

    /// [Flushes](Keyspace::flush) every keyspace.
    pub fn flush(&self) -> Result<()> {
        self.store().write().flush(None)
    }

    /// [Compacts](Keyspace::compact) every keyspace.
    pub fn compact(&self) -> Result<()> {
        self.store().versions().trees().iter().try_for_each(|tree| {
            let compacted = self.store().compact_range(tree, KeyRange::default());
            if tree.is_dropped() { Ok(()) } else { compacted }
        })
    }

    /// Waits for a running compaction, and starts no other. Writers are then never held back, so
    /// reads get slower as tables pile up.
    pub fn pause_compaction(&self) {
        self.store().jobs().compactions().set_paused(true);
    }

    /// Undoes [`pause_compaction`](Self::pause_compaction).
    pub fn resume_compaction(&self) {
        self.store().jobs().compactions().set_paused(false);
    }

    /// Returns when no background work is due, and helps with it meanwhile.
    pub fn settle(&self) -> Result<()> {
        self.store().jobs().settle()
    }

    /// Does one piece of background work on this thread. Returns whether any was due.
    pub fn run_background_job(&self, job: BackgroundJob) -> Result<bool> {
        self.store().jobs().run(job)
    }

    /// Changes the filter budget until the store closes. Filters fit it when this returns.
    pub fn set_filter_budget(&self, budget: FilterBudget) -> Result<()> {
        budget.check()?;
        self.store().memory().limits().filter_cap(budget)?;
        self.store()
            .configure_filters(|filters| (filters.budget, filters.is_automatic) = (budget, false))
    }

    /// Changes how the filter budget is spread, until the store closes.
    pub fn set_filter_allocation(&self, allocation: FilterAllocation) -> Result<()> {
        self.store().configure_filters(|filters| filters.allocation = allocation)
    }

    /// Spreads the filter budget anew now. The store does so itself whenever that saves a few
    /// percent of the wasted reads.
    pub fn rebalance_filters(&self) -> Result<()> {
        self.store().configure_filters(|_| {})
    }

    /// Makes a store in a new or empty folder that holds every write so far, durably. Tables are
    /// hard-linked, or copied where that fails. Writes go on meanwhile.
    pub fn checkpoint(&self, destination: impl AsRef<Path>) -> Result<()> {
        self.store().checkpoint(destination.as_ref())
    }

    /// What the store holds, and what it has done since it was opened.
    pub fn stats(&self) -> Stats {
        self.store().stats()
    }

    /// Takes writes again after a failed write or background job, once the cause is gone, such as
    /// a full disk. Until then writes return that error, and reads go on.
    ///
    /// After [`Error::Panicked`](crate::Error::Panicked) it may return that error again: then
    /// reopen the store.
    pub fn resume(&self) -> Result<()> {
        self.store().resume()
    }

    /// Makes all writes durable, stops background work and frees the folder, for every clone.
    /// Dropping the last handle does the same, but can only log an error.
    pub fn close(&self) -> Result<()> {
        self.store().close()
    }

    fn handle_of(&self, tree: Arc<Tree>) -> Keyspace {
        Keyspace { store: self.0.store.clone(), tree }
    }
}

impl Deref for Db {
    type Target = Keyspace;

    #[inline]
    fn deref(&self) -> &Keyspace {
        &self.0
    }
}
