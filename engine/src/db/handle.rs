//! The handle of a whole store.

use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use super::batch::WriteBatch;
use super::keyspace::Keyspace;
use super::snapshot::Snapshot;
use super::transaction::Transaction;
use crate::error::{Error, Result};
use crate::jobs::BackgroundJob;
use crate::key::KeyRange;
use crate::options::KeyspaceOptions;
use crate::options::WriteOptions;
use crate::options::{FilterAllocation, FilterBudget, Options};
use crate::stats::Stats;
use crate::store::{Overlap, Store};
use crate::versions::catalog::DEFAULT_KEYSPACE_NAME;
use crate::versions::tree::Tree;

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

    /// The store's folder, as an absolute path.
    pub fn path(&self) -> &Path {
        self.store().path()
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
    /// It works on a full disk too, and then resumes the store if it has freed enough.
    pub fn drop_keyspace(&self, name: &str) -> Result<()> {
        self.store().drop_keyspace(name)
    }

    /// Applies a batch. Readers and recovery see all of it or none.
    pub fn write(&self, batch: &WriteBatch) -> Result<()> {
        self.write_with(batch, WriteOptions::default())
    }

    /// Applies a batch under `options`.
    ///
    /// Readers always see all of it or none, and so does recovery if it is logged. Of an unlogged
    /// batch, a crash keeps each keyspace's part whole or not at all, but may keep one keyspace's
    /// and lose another's, unless the store was opened with [`Options::atomic_flush`].
    pub fn write_with(&self, batch: &WriteBatch, options: WriteOptions) -> Result<()> {
        let (shares, operations) = batch.contents(self.store())?;
        let write = self.store().write().begin(&shares, options);
        let written = write.and_then(|write| write.commit(&shares, operations.clone(), options));
        written.or_else(|error| self.store().retry_on_full_disk(&shares, operations, error))
    }

    /// Makes every logged write so far survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.write_with(&WriteBatch::new(), WriteOptions::default().sync(true))?;
        self.store().write().lock().mark_synced();
        Ok(())
    }

    /// Holds on to all keyspaces as they are now.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::of(self.store())
    }

    /// Begins a transaction. Most callers want [`transact`](Self::transact).
    pub fn transaction(&self) -> Transaction {
        Transaction::begin(&self.0.store)
    }

    /// Runs `work` in a transaction and commits it. After a conflict it runs `work` again in a new
    /// one, up to a thousand times. An error from `work` discards the transaction and is returned.
    pub fn transact<T, E: From<Error>>(
        &self,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transact_with(WriteOptions::default(), work)
    }

    /// The same, with a commit under `options`.
    pub fn transact_with<T, E: From<Error>>(
        &self,
        options: WriteOptions,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        Transaction::retry(&self.0.store, options, work)
    }

    /// [Ingests](Keyspace::ingest) each table into its keyspace, as one synced write, all or none.
    /// The tables may overlap, and then the later one wins.
    pub fn ingest_all<'k>(
        &self,
        tables: impl IntoIterator<Item = (&'k Keyspace, impl AsRef<Path>)>,
    ) -> Result<()> {
        let files: Vec<_> =
            tables.into_iter().map(|(it, path)| (&it.tree, path.as_ref().to_owned())).collect();
        files.iter().try_for_each(|(tree, _)| self.store().check_owns(tree))?;
        self.store().ingest(&files, Overlap::LaterWins)
    }

    /// Moves a [secondary](Options::secondary) on to every logged write that had returned when this
    /// was called, and to the unlogged ones that were flushed. Snapshots and iterators stay where they
    /// are. Any other store is always up to date.
    pub fn catch_up(&self) -> Result<()> {
        self.store().catch_up()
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
        self.store().settle()
    }

    /// Does one piece of background work on this thread. Returns whether any was due.
    pub fn run_background_job(&self, job: BackgroundJob) -> Result<bool> {
        self.store().run(job)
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
    /// hard-linked, or copied where that fails. Memtables are copied, and repeated checkpoints
    /// have them flushed in the background. Writes go on meanwhile.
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
