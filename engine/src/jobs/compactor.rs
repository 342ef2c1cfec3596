//! Runs compactions, on any number of threads at once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::compaction_queue::{CompactionQueue, Permit, Scope};
use super::installer::Installer;
use super::table_factory::TableFactory;
use super::wakeups::Wakeups;
use crate::compaction::{
    Compaction, ManualCompaction, ManualStep, Picker, Readers, Subject, Targets, Ticket, Work,
    write_compaction,
};
use crate::entry::{KeyspaceId, Sequence};
use crate::env::Env;
use crate::error::{Result, catch_panic};
use crate::key::KeyRange;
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
    /// The keyspaces that the end of a snapshot may give work, each with how many had ended.
    awaiting_snapshots: Mutex<BTreeMap<KeyspaceId, (Arc<Tree>, u64)>>,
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
        let released = self.env.snapshots().released();
        let is_due =
            |_: &_, (tree, seen): &mut (Arc<Tree>, u64)| *seen != released || tree.is_dropped();
        let due: Vec<_> = self.awaiting_snapshots.lock().extract_if(.., is_due).collect();
        due.iter().for_each(|(_, (tree, _))| self.queue.mark_due_quietly(tree));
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
        let permit = self.queue.permit(tree);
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
        let mut manual = self.manual(tree, range);
        drop(hold);
        loop {
            let seen = self.queue.progress();
            let permit = self.queue.permit(tree);
            let (step, version) = self.pick(&permit, |picker, readers, targets| {
                picker.pick_manual(&mut manual, readers, targets)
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

    /// Has background jobs take `ranges` down to the last level, unless they have such work to do
    /// on `tree` already. Returns whether they will.
    pub(crate) fn request(&self, tree: &Arc<Tree>, ranges: Vec<KeyRange>) -> bool {
        let requests = ranges.into_iter().map(|range| self.manual(tree, range));
        let is_taken = self.queue.permit(tree).with_picker(|picker| picker.request(requests));
        self.queue.mark_due(tree);
        is_taken
    }

    /// Merges some tiny tables of `tree`, if it has many side by side.
    pub(crate) fn merge_tiny_tables(&self, tree: &Arc<Tree>) -> Result<()> {
        let permit = self.queue.permit(tree);
        if self.queue.is_paused() {
            return Ok(());
        }
        let (picked, version) = self.pick(&permit, Picker::pick_tiny)?;
        picked.map_or(Ok(()), |(ticket, work)| self.run(permit, ticket, work, version))
    }

    /// Adds each permit's tables as deep in its tree as they can go, all or none, and shows readers
    /// the writes up to `last`.
    pub(crate) fn install_ingested(
        &self,
        permits: &mut [Permit<'_>],
        tables: Vec<Vec<Arc<LiveTable>>>,
        last: Sequence,
    ) -> Result<()> {
        let place = |(permit, tables): (&Permit<'_>, Vec<Arc<LiveTable>>)| {
            let (tree, keys) = (permit.tree().clone(), range_of(&tables));
            let flushed = tables.iter().map(|table| table.file.max_sequence()).max();
            let overlap = tables.iter().any(|table| table.file.ingested_at != flushed);
            let (ticket, level) =
                permit.with_picker(|picker| picker.place_ingest(&tree.version(), keys, overlap));
            tracing::info!(
                keyspace = tree.name(),
                tables = tables.len(),
                level,
                "ingesting tables"
            );
            let added = tables.into_iter().map(|table| (level, table)).collect();
            (
                ticket,
                TreeEdit {
                    tree,
                    edit: Edit { added, flushed, ..Edit::default() },
                    flushed: Vec::new(),
                },
            )
        };
        let (tickets, edits): (Vec<_>, _) = permits.iter().zip(tables).map(place).unzip();
        let outcome = catch_panic(|| self.installer.install(edits, Commit::Append(Vec::new())));
        let outcome = self.env.health().watch(outcome.flatten());
        if outcome.is_ok() {
            self.env.snapshots().publish(last);
        }
        permits.iter_mut().zip(tickets).for_each(|(permit, ticket)| permit.release(ticket));
        outcome
    }

    fn manual(&self, tree: &Tree, range: KeyRange) -> ManualCompaction {
        ManualCompaction::new(range, self.env.file_numbers().peek(), tree.version().flushed)
    }

    fn compact(&self, permit: Permit<'_>) -> Result<bool> {
        let released = self.env.snapshots().released();
        let (picked, version) = self.pick(&permit, Picker::pick)?;
        let Some((ticket, work)) = picked else {
            if version.range_deletes.len() > 0 {
                let tree = permit.tree().clone();
                self.awaiting_snapshots.lock().insert(tree.id(), (tree, released));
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
        choose: impl FnOnce(&mut Picker, &Readers, &Targets) -> T,
    ) -> Result<(T, Arc<Version>)> {
        // A stopped store looks at every keyspace again when it recovers.
        self.env.health().check()?;
        self.env.health().watch(catch_panic(|| {
            permit.with_picker(|picker| {
                let readers = Readers::of(permit.tree(), &self.env);
                let targets = self.factory.targets(permit.tree(), &readers.version);
                (choose(picker, &readers, &targets), readers.version)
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
        let outcome = catch_panic(move || match work {
            Work::Purge(edit) => self.install(&tree, edit),
            Work::Compaction(job) => self.install(&tree, self.carry_out(&tree, &job, &version)?),
        });
        let outcome = self.env.health().watch(outcome.flatten());
        permit.release(ticket);
        self.versions.delete_obsolete_files();
        outcome
    }

    fn carry_out(&self, tree: &Tree, job: &Compaction, version: &Version) -> Result<Edit> {
        let (keyspace, level, inputs) = (tree.name(), job.output_level, job.tables().count());
        if let Some(edit) = job.as_move(version) {
            tracing::info!(keyspace, level, inputs, "compaction moves tables unchanged");
            return Ok(edit);
        }
        let output =
            self.factory.for_compaction(tree, job, version, self.queue.running_compactions());
        let subject = Subject { tree, version, incidents: self.env.incidents() };
        let readers = Readers::of(tree, &self.env);
        let edit = write_compaction(output, subject, job, readers, || self.wakeups.is_stopping())?;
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
