//! Gets a stopped store going again, and lets one that has filled its disk give space back.
//!
//! A full disk takes no log record and no table. But the reserve makes room for a new manifest, and
//! that can drop a keyspace, record a range deletion, and drop the tables that deletions cover.

use super::keyspaces::droppable;
use super::parts::Parts;
use super::quiesce::Quiesced;
use super::recover::{is_large, remove_orphaned_tables, start_afresh};
use super::replay::Replayer;
use crate::compaction::is_covered;
use crate::entry::Sequence;
use crate::error::{Error, Result, catch_panic};
use crate::fs::{Folder, StoreFile};
use crate::range_delete::RangeDelete;
use crate::versions::change::Change;
use crate::versions::{Commit, Edit, TreeEdit};
use crate::wal::operation::{Action, Operation};
use crate::write::Share;

/// The write that failed may be in the log all the same. No batch has this many operations.
const SEQUENCES_OF_FAILED_WRITE: Sequence = 1 << 30;

/// Ends a writable open. On a full disk, a store that has space to give back opens stopped.
pub(super) fn start_or_stop(parts: &Parts) -> Result<()> {
    match start(&mut quiesce(parts), parts) {
        Err(error) if error.is_disk_full() && is_large(&parts.versions) => {
            tracing::error!(%error, "the store opens stopped: make room, or delete, and resume");
            parts.env.health().set(Some(error));
            if let Err(error) = sync_inherited_files(parts.env.folder()) {
                parts.env.incidents().report(error, "cannot sync the logs of the last process");
            }
            Ok(())
        }
        outcome => outcome,
    }
}

pub(super) fn resume(parts: &Parts) -> Result<()> {
    let store = &mut quiesce(parts);
    match parts.env.health().check() {
        stopped @ (Ok(()) | Err(Error::ReadOnly | Error::Closed)) => stopped,
        // A job panicked between committing an edit and publishing it. Only the manifest is right.
        Err(cause) if !parts.versions.is_consistent() => Err(cause),
        Err(cause) => {
            catch_panic(|| start(store, parts)).flatten()?;
            tracing::info!(%cause, "resumed after a failure");
            Ok(())
        }
    }
}

/// Drops a keyspace after the ordinary way has failed with `error`.
pub(super) fn drop_keyspace(parts: &Parts, name: &str, error: Error) -> Result<()> {
    let store = &mut quiesce_if_full(parts, error)?;
    let tree = droppable(&parts.versions, name)?;
    prepare_manifest(parts)?;
    parts.jobs.installer().drop_tree(&tree, Commit::Rewrite(Vec::new()))?;
    parts.versions.delete_obsolete_files();
    parts.memory.filters().fit(&parts.versions);
    try_to_start(store, parts);
    Ok(())
}

/// Applies a write that only deletes ranges, after the ordinary way has failed with `error`.
pub(super) fn delete_ranges<'o>(
    parts: &Parts,
    shares: &[Share<'_>],
    operations: impl Iterator<Item = Operation<'o>> + Clone,
    error: Error,
) -> Result<()> {
    if shares.is_empty() || !operations.clone().all(|operation| operation.action.deletes_range()) {
        return Err(error);
    }
    let store = &mut quiesce_if_full(parts, error)?;
    shares.iter().try_for_each(|share| share.tree.check_open())?;
    let first = parts.env.snapshots().last_sequence() + SEQUENCES_OF_FAILED_WRITE;
    let delete = |(sequence, operation): (Sequence, Operation<'_>)| {
        let Operation { action, keyspace, key, value } = operation;
        let share =
            shares.iter().find(|share| share.tree.id() == keyspace && action == Action::DeleteFrom);
        let end = share.map_or(value.into(), |share| {
            share.tree.current().end_of_keys().max(key.to_vec()).into()
        });
        (keyspace, RangeDelete { start: key.into(), end, sequence })
    };
    let deletes: Vec<_> = (first..).zip(operations).map(delete).collect();
    prepare_manifest(parts)?;
    let changes = deletes.iter().map(|(id, delete)| Change::PendingDelete(*id, delete.clone()));
    parts.versions.log(Commit::Rewrite(changes.collect()))?;
    let mut replayer = Replayer::new(parts);
    deletes.iter().try_for_each(|(id, delete)| replayer.apply_delete(*id, delete))?;
    parts.env.snapshots().publish(replayer.last_sequence());
    try_to_start(store, parts);
    Ok(())
}

/// A store that opens stopped goes on from these, and a deletion should not outlast them.
fn sync_inherited_files(folder: &Folder) -> Result<()> {
    let mut files = folder.list()?.ours;
    files.retain(|file| matches!(file, StoreFile::Log(_) | StoreFile::Manifest));
    files.into_iter().try_for_each(|file| folder.open(file)?.sync_written())?;
    folder.sync()
}

fn quiesce(parts: &Parts) -> Quiesced<'_> {
    Quiesced::new(&parts.jobs, &parts.write)
}

/// Fails with `error`, unless a full disk has stopped a store that keeps a reserve.
fn quiesce_if_full(parts: &Parts, error: Error) -> Result<Quiesced<'_>> {
    let store = error.is_disk_full().then(|| quiesce(parts));
    let is_full = parts.env.health().check().is_err_and(|cause| cause.is_disk_full());
    store
        .filter(|_| is_full && is_large(&parts.versions) && parts.versions.is_consistent())
        .ok_or(error)
}

fn start(store: &mut Quiesced<'_>, parts: &Parts) -> Result<()> {
    match start_afresh(store, parts) {
        Err(error) if error.is_disk_full() && drop_covered_tables(store, parts)? => {
            start_afresh(store, parts)
        }
        outcome => outcome,
    }
}

/// The caller's deletion is durable either way. If it has freed too little, the store stays stopped.
fn try_to_start(store: &mut Quiesced<'_>, parts: &Parts) {
    if let Err(error) = catch_panic(|| start(store, parts)).flatten() {
        tracing::warn!(%error, "the store stays stopped");
    }
}

/// Returns whether there were any. Only durable deletions count, or a power loss could leave a
/// deletion without the rest of its batch.
fn drop_covered_tables(store: &mut Quiesced<'_>, parts: &Parts) -> Result<bool> {
    // An earlier process's logs are not among these: one of its syncs may have failed.
    let logs = parts.versions.logs();
    let is_all_durable =
        !store.writes().has_unlogged_writes() && logs.count() > 0 && logs.sync().is_ok();
    let (snapshots, mut edits) = (parts.env.snapshots().live(), Vec::new());
    for tree in parts.versions.trees() {
        let version = tree.version();
        let deletes = match is_all_durable {
            true => tree.current().range_deletes(),
            false => version.range_deletes.with(parts.versions.pending_deletes(&tree)),
        };
        let covered = version.tables().filter(|(_, it)| is_covered(it, &deletes, &snapshots));
        let removed: Vec<_> = covered.map(|(level, table)| (level, table.clone())).collect();
        if !removed.is_empty() {
            edits.push(TreeEdit {
                tree,
                edit: Edit { removed, ..Edit::default() },
                flushed: Vec::new(),
            });
        }
    }
    if edits.is_empty() {
        return Ok(false);
    }
    prepare_manifest(parts)?;
    parts.jobs.installer().install(edits, Commit::Rewrite(Vec::new()))?;
    parts.versions.delete_obsolete_files();
    Ok(true)
}

fn prepare_manifest(Parts { env, versions, .. }: &Parts) -> Result<()> {
    versions.release_reserve()?;
    // A deletion should not outlast earlier writes, but space must come back even if this fails.
    if let Err(error) = versions.logs().sync() {
        env.incidents().report(error, "cannot sync the logs before a deletion on a full disk");
    }
    remove_orphaned_tables(env, versions)
}
