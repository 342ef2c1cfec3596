//! Keeps a secondary in step with a writer, from the manifest and the logs alone.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use arc_swap::ArcSwap;
use parking_lot::{Mutex, MutexGuard};

use super::parts::Parts;
use super::replay::Replayer;
use crate::entry::{KeyspaceId, Sequence};
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::memory::Effort;
use crate::merge_operator::Merger;
use crate::versions::catalog::{Catalog, DEFAULT_KEYSPACE_ID, KeyspaceRecord};
use crate::versions::change::TableRecord;
use crate::versions::live_table::LiveTable;
use crate::versions::manifest::read_catalog;
use crate::versions::open_version;
use crate::versions::super_version::SuperVersion;
use crate::wal::LogPosition;
use crate::wal::operation::LogRecord;
use crate::wal::replay::follow;

/// Each try that fails has met a later manifest than the one before.
const MAX_TRIES: usize = 200;

/// All keyspaces after one prefix of the writes. The writer's compactions know nothing of a
/// secondary's snapshots, so each of those holds on to one of these.
#[derive(Default)]
pub(crate) struct Frame {
    pub(crate) sequence: Sequence,
    keyspaces: HashMap<KeyspaceId, (Arc<SuperVersion>, Arc<Merger>)>,
}

pub(super) struct Follower {
    frame: ArcSwap<Frame>,
    /// Its lock lets one thread catch up at a time.
    progress: Mutex<Progress>,
}

#[derive(Default)]
pub(super) struct Progress {
    /// What the trees' tables stand for.
    keyspaces: HashMap<KeyspaceId, KeyspaceRecord>,
    /// The memtables hold the writes before this place.
    position: LogPosition,
    last_sequence: Sequence,
    /// The trees have moved on from the frame, and may not show a prefix.
    is_between_frames: bool,
    /// Their filters are not loaded yet.
    has_new_tables: bool,
    /// The writer may use a table's number again, and the caches must not.
    tables_opened: u64,
}

impl Frame {
    /// A keyspace that came later is empty.
    pub(crate) fn keyspace(&self, id: KeyspaceId) -> (Arc<SuperVersion>, Arc<Merger>) {
        self.keyspaces
            .get(&id)
            .cloned()
            .unwrap_or_else(|| (Arc::new(SuperVersion::empty()), Arc::default()))
    }
}

impl Follower {
    pub(super) fn new(Parts { env, memory, .. }: &Parts) -> Self {
        // A log may have stamps that the manifest did not yet tell of when it was read.
        env.clock().start_using();
        memory.caches().is_following.store(true, Release);
        Self { frame: ArcSwap::default(), progress: Mutex::default() }
    }

    #[inline]
    pub(super) fn frame(&self) -> Arc<Frame> {
        self.frame.load_full()
    }

    /// After an error, reads see what they did before.
    pub(super) fn catch_up(&self, parts: &Parts) -> Result<()> {
        let (mut progress, folder) = (self.progress.lock(), parts.env.folder());
        parts.env.health().check_open()?;
        progress.is_between_frames = true;
        for tries_left in (0..MAX_TRIES).rev() {
            let manifest = folder.read(StoreFile::Manifest)?;
            let followed = read_catalog(folder)
                .and_then(|catalog| progress.follow(parts, &catalog).map(|()| catalog));
            match followed {
                // The drop of a keyspace leaves no mark in the logs.
                Ok(catalog) if tries_left > 0 && has_lost_keyspace(parts, &catalog) => {}
                Ok(_) => break,
                // The writer removes a file only after it has changed the manifest.
                Err(Error::Corruption { .. }) if folder.read(StoreFile::Manifest)? != manifest => {
                    if tries_left == 0 {
                        return Err(Error::OutOfDate { path: folder.path_of(StoreFile::Manifest) });
                    }
                }
                Err(error) => return Err(error),
            }
        }
        let effort = if std::mem::take(&mut progress.has_new_tables) {
            Effort::Exact
        } else {
            Effort::IfWorthwhile
        };
        parts.memory.rebalance(&parts.versions, effort);
        progress.is_between_frames = false;
        self.publish(parts, &progress);
        Ok(())
    }

    /// Lets reads use the filters that the tables hold now.
    pub(super) fn show_filters(&self, parts: &Parts) {
        let progress = self.progress.lock();
        if !progress.is_between_frames {
            self.publish(parts, &progress);
        }
    }

    /// Lets go of the tables. No thread catches up while the result lives.
    pub(super) fn close(&self) -> MutexGuard<'_, Progress> {
        let progress = self.progress.lock();
        self.frame.store(Arc::default());
        progress
    }

    fn publish(&self, Parts { env, versions, .. }: &Parts, progress: &Progress) {
        let keyspaces = versions
            .trees()
            .iter()
            .map(|tree| (tree.id(), (tree.current().clone(), tree.merger().clone())))
            .collect();
        self.frame.store(Arc::new(Frame { sequence: progress.last_sequence, keyspaces }));
        env.snapshots().publish(progress.last_sequence.max(env.snapshots().last_sequence()));
        versions.obsolete().free_memory();
    }
}

impl Progress {
    fn follow(&mut self, parts: &Parts, catalog: &Catalog) -> Result<()> {
        let folder = parts.env.folder();
        if !catalog.keyspaces.contains_key(&DEFAULT_KEYSPACE_ID) {
            return Err(Error::corruption(
                &folder.path_of(StoreFile::Manifest),
                0,
                "there is no default keyspace",
            ));
        }
        // The memtables may hold a write that failed, and that the writer has discarded with its log.
        if !catalog.logs.contains_key(&self.position.0) {
            parts.versions.trees().iter().for_each(|tree| tree.forget_recent_writes());
            // The writer uses that write's sequence numbers again.
            (self.position, self.last_sequence) = Default::default();
        }
        self.follow_tables(parts, catalog)?;
        let mut replayer = Replayer::new(parts);
        let followed = follow(folder, &catalog.logs, &mut self.position, |record| {
            // What the manifest did not yet hold ends the prefix.
            Ok(match record {
                LogRecord::Batch { first, operations } => {
                    let is_known = operations.clone().all(|it| it.keyspace < catalog.next_keyspace);
                    is_known && replayer.apply_batch(first, operations).map(|()| true)?
                }
                LogRecord::InTables { keyspace, sequence } => {
                    let known = catalog.keyspaces.get(&keyspace);
                    keyspace < catalog.next_keyspace
                        && known.is_none_or(|it| it.flushed >= sequence)
                }
                LogRecord::Follows { .. } => true,
            })
        });
        let followed = followed.and_then(|()| replayer.apply_pending(catalog));
        self.last_sequence = self.last_sequence.max(replayer.last_sequence());
        followed
    }

    fn follow_tables(
        &mut self,
        Parts { env, versions, memory, .. }: &Parts,
        catalog: &Catalog,
    ) -> Result<()> {
        for tree in
            versions.trees().iter().filter(|tree| !catalog.keyspaces.contains_key(&tree.id()))
        {
            memory
                .filters()
                .withdraw(tree.version().tables().map(|it| it.1.clone()).collect())
                .commit();
            versions.remove_tree(tree);
            self.keyspaces.remove(&tree.id());
        }
        for (&id, record) in &catalog.keyspaces {
            let tree = versions.mirror_tree(id, &record.name, &record.settings);
            let is_same = |old: &KeyspaceRecord| {
                (old.flushed, &old.tables) == (record.flushed, &record.tables)
                    && old.range_deletes.len() == record.range_deletes.len()
            };
            if self.keyspaces.get(&id).is_some_and(is_same) {
                continue;
            }
            let old = tree.version();
            let mut gone: HashMap<_, _> =
                old.tables().map(|(_, table)| (table.number, table.clone())).collect();
            let open = |record: &TableRecord| {
                if let Some(kept) = gone
                    .get(&record.number)
                    .filter(|it| it.record(record.level) == *record)
                    .cloned()
                {
                    gone.remove(&record.number);
                    return Ok(kept);
                }
                self.tables_opened += 1;
                LiveTable::open(env.folder(), memory.caches(), record, self.tables_opened)
            };
            let version = open_version(env.folder(), record, open)?;
            if version.flushed != old.flushed {
                tree.forget_recent_writes();
                self.position = LogPosition::default();
            }
            let withdrawal = memory.filters().withdraw(gone.into_values().collect());
            versions.mirror_version(&tree, version);
            withdrawal.commit();
            self.keyspaces.insert(id, record.clone());
            self.has_new_tables = true;
        }
        Ok(())
    }
}

fn has_lost_keyspace(parts: &Parts, followed: &Catalog) -> bool {
    let is_lost =
        |latest: Catalog| followed.keyspaces.keys().any(|id| !latest.keyspaces.contains_key(id));
    followed.keyspaces.len() > 1 && read_catalog(parts.env.folder()).is_ok_and(is_lost)
}
