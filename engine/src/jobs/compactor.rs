//! Runs compactions, on any number of threads at once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::compaction_queue::{CompactionQueue, Permit, Purpose, Scope};
use super::installer::Installer;
use super::table_factory::TableFactory;
use super::wakeups::Wakeups;
use crate::compaction::{
    Compaction, ManualCompaction, ManualStep, Picker, Targets, Ticket, Work, write_compaction,
};
use crate::entry::{KeyspaceId, Sequence};
use crate::env::Env;
use crate::error::{Result, catch_panic};
use crate::key::KeyRange;
use crate::snapshots::Snapshots;
use crate::versions::live_table::LiveTable;
use crate::versions::run::range_of;
use crate::versions::tree::Tree;
use crate::versions::{Commit, Edit, TreeEdit, Version, VersionSet};

pub(crate) struct Compactor {
    env: Arc<Env>,
    versions: Arc<VersionSet>,
    queue: Arc<CompactionQueue>,
    factory: Arc<TableFactory>,
    installer: Arc<Installer>,
    wakeups: Arc<Wakeups>,
    /// The keyspaces that the end of a snapshot may give work.
    awaiting_snapshots: Mutex<BTreeMap<KeyspaceId, Arc<Tree>>>,
    bytes_written: AtomicU64,
}

impl Compactor {
    pub(super) fn new(
        env: Arc<Env>,
        versions: Arc<VersionSet>,
        queue: Arc<CompactionQueue>,
        factory: Arc<TableFactory>,
        installer: Arc<Installer>,
        wakeups: Arc<Wakeups>,
    ) -> Self {
        let (awaiting_snapshots, bytes_written) = Default::default();
        Self {
            env,
            versions,
            queue,
            factory,
            installer,
            wakeups,
            awaiting_snapshots,
            bytes_written,
        }
    }

    pub(crate) fn bytes_written(&self) -> u64 {
        self.bytes_written.load(Relaxed)
    }

    /// Does one job that is due. Returns whether there was one.
    pub(super) fn compact_once(&self) -> Result<bool> {
        self.env.health().check()?;
        let awaiting = std::mem::take(&mut *self.awaiting_snapshots.lock());
        awaiting.values().for_each(|tree| self.queue.mark_due_quietly(tree));
        while let Some(permit) = self.queue.next_due() {
            if self.compact(permit)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Does one job on `tree`, or waits for one that is running. Returns whether there was either.
    pub(crate) fn help_with(&self, tree: &Arc<Tree>) -> Result<bool> {
        let seen = self.queue.progress();
        let permit = self.queue.permit(tree, Purpose::Compaction);
        if self.queue.is_paused() {
            return Ok(false);
        }
        let scope = Scope::Keyspace(tree.id());
        Ok(self.compact(permit)? || self.queue.wait_for_progress(seen, scope, None))
    }

    /// Takes the tables that overlap `range` down to the last level, even while paused.
    pub(crate) fn compact_range(&self, tree: &Arc<Tree>, range: KeyRange) -> Result<()> {
        let scope = Scope::Keyspace(tree.id());
        // No compaction is under way at this number, so every later table sees today's snapshots.
        let hold = self.queue.hold(scope);
        let mut manual = ManualCompaction::new(range, self.env.file_numbers().peek());
        drop(hold);
        loop {
            let seen = self.queue.progress();
            let permit = self.queue.permit(tree, Purpose::Compaction);
            let (step, version) = self.pick(&permit, |picker, version, targets, snapshots| {
                picker.pick_manual(&mut manual, version, targets, snapshots)
            })?;
            match step {
                ManualStep::Run(ticket, work) => self.run(permit, ticket, work, version)?,
                ManualStep::Wait => {
                    drop((permit, version));
                    self.queue.wait_for_progress(seen, scope, None);
                }
                ManualStep::Done => return tree.check_open(),
            }
        }
    }

    /// Adds `tables`, which hold the write at `sequence`, as deep in the tree as they can go.
    pub(crate) fn install_ingested(
        &self,
        permit: &mut Permit<'_>,
        tables: Vec<Arc<LiveTable>>,
        sequence: Sequence,
    ) -> Result<()> {
        let tree = permit.tree().clone();
        let (ticket, level) =
            permit.with_picker(|picker| picker.place_ingest(&tree.version(), range_of(&tables)));
        tracing::info!(keyspace = tree.name(), tables = tables.len(), level, "ingesting tables");
        let added = tables.into_iter().map(|table| (level, table)).collect();
        let edit = Edit { added, flushed: Some(sequence), ..Edit::default() };
        self.env.health().watch(permit.run(ticket, || self.install(&tree, edit)))
    }

    fn compact(&self, permit: Permit<'_>) -> Result<bool> {
        let (picked, version) = self.pick(&permit, Picker::pick)?;
        let Some((ticket, work)) = picked else {
            if version.range_deletes.len() > 0 {
                self.awaiting_snapshots.lock().insert(permit.tree().id(), permit.tree().clone());
            }
            return Ok(false);
        };
        // Another thread may find a second job there.
        self.queue.mark_due(permit.tree());
        self.run(permit, ticket, work, version).map(|()| true)
    }

    fn pick<T>(
        &self,
        permit: &Permit<'_>,
        choose: impl FnOnce(&mut Picker, &Version, &Targets, &Snapshots) -> T,
    ) -> Result<(T, Arc<Version>)> {
        // A stopped store looks at every keyspace again when it recovers.
        self.env.health().check()?;
        self.env.health().watch(catch_panic(|| {
            permit.with_picker(|picker| {
                let version = permit.tree().version();
                let targets = self.factory.targets(permit.tree(), &version);
                (choose(picker, &version, &targets, &self.env.snapshots().live()), version)
            })
        }))
    }

    fn run(
        &self,
        mut permit: Permit<'_>,
        ticket: Ticket,
        work: Work,
        version: Arc<Version>,
    ) -> Result<()> {
        let tree = permit.tree().clone();
        let outcome = permit.run(ticket, move || match work {
            Work::Purge(edit) => self.install(&tree, edit),
            Work::Compaction(job) => self.install(&tree, self.carry_out(&tree, &job, &version)?),
        });
        let outcome = self.env.health().watch(outcome);
        self.versions.delete_obsolete_files();
        outcome
    }

    fn carry_out(&self, tree: &Tree, job: &Compaction, version: &Version) -> Result<Edit> {
        let (keyspace, level, inputs) = (tree.name(), job.output_level, job.tables().count());
        if let Some(edit) = job.as_move(version) {
            tracing::info!(keyspace, level, inputs, "compaction moves tables unchanged");
            return Ok(edit);
        }
        let output = self.factory.for_compaction(tree, job, version);
        let snapshots = self.env.snapshots().live();
        let edit =
            write_compaction(output, job, version, snapshots, || self.wakeups.is_stopping())?;
        let bytes = edit.added_bytes();
        self.bytes_written.fetch_add(bytes, Relaxed);
        tracing::info!(
            keyspace,
            level,
            inputs,
            outputs = edit.added.len(),
            bytes,
            "compacted tables"
        );
        Ok(edit)
    }

    fn install(&self, tree: &Arc<Tree>, edit: Edit) -> Result<()> {
        let edit = TreeEdit { tree: tree.clone(), edit, flushed: Vec::new() };
        self.installer.install(vec![edit], Commit::Append(Vec::new()))
    }
}
