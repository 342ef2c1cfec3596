//! Starts afresh from what is in memory: at every writable open, and to resume after a failure.
//!
//! All memtables become tables, and one new manifest names them and a new log. So nothing depends
//! on a file whose write or sync has failed, or on bytes that a dead process left unsynced.

use std::sync::Arc;

use super::parts::Parts;
use super::quiesce::Quiesced;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::jobs::FlushGuard;
use crate::versions::change::Change;
use crate::versions::manifest::possible_catalogs;
use crate::versions::reserve::MIN_STORE_BYTES;
use crate::versions::tree::Tree;
use crate::versions::{Commit, TreeEdit, VersionSet};
use crate::wal::SyncedLog;
use crate::wal::log::Log;

/// After an error the store holds what it did.
pub(super) fn start_afresh(store: &mut Quiesced<'_>, parts: &Parts) -> Result<()> {
    let Parts { env, versions, jobs, .. } = parts;
    remove_orphaned_tables(env, versions)?;
    let edits = write_tables(store.flushes(), parts)?;
    let log = Log::create(env.folder(), env.file_numbers().take())
        .inspect_err(|_| discard(env, &edits))?;
    let changes =
        vec![Change::RetireLogsBefore(log.number()), Change::Log(log.number(), log.state())];
    jobs.installer().install(edits, Commit::Rewrite(changes))?;

    store.flushes().reset();
    versions.logs().reset(log.clone());
    store.writes().reset(Some(log));
    env.health().set(None);
    versions.trees().iter().for_each(|tree| jobs.compactions().mark_due(tree));
    versions.obsolete().free_memory();
    remove_unused_files(env, versions);
    // Only now, since its room may have been needed to get this far.
    if is_large(versions) {
        versions.try_to_keep_reserve();
    }
    Ok(())
}

/// Makes tables of all memtables in the middle of a replay. The logs stay.
pub(super) fn write_memtables(parts: &Parts) -> Result<()> {
    let edits = write_tables(&parts.jobs.flusher().lock(), parts)?;
    parts.jobs.installer().install(edits, Commit::Rewrite(Vec::new()))?;
    parts.versions.obsolete().free_memory();
    parts.memory.note_freed(parts.memory.limits().active_bytes());
    Ok(())
}

/// Whether the store holds enough to keep a reserve.
pub(super) fn is_large(versions: &VersionSet) -> bool {
    let recent =
        |tree: &Arc<Tree>| tree.current().memtables().map(|it| it.bytes() as u64).sum::<u64>();
    versions.table_bytes() + versions.trees().iter().map(recent).sum::<u64>() >= MIN_STORE_BYTES
}

fn write_tables(
    flushes: &FlushGuard<'_>,
    Parts { env, versions, .. }: &Parts,
) -> Result<Vec<TreeEdit>> {
    let mut edits = Vec::new();
    for tree in versions.trees() {
        let memtables: Vec<_> = tree.current().memtables().cloned().collect();
        if memtables.iter().any(|memtable| memtable.capacity() > 0) {
            let edit = flushes.write(&tree, memtables).inspect_err(|_| discard(env, &edits))?;
            edits.push(edit);
        }
    }
    Ok(edits)
}

fn discard(env: &Env, edits: &[TreeEdit]) {
    let tables = edits.iter().flat_map(|edit| edit.edit.new_tables());
    tables.for_each(|table| env.folder().discard(StoreFile::Table(table.number)));
}

/// What an unfinished job left may be all that fills the disk. The manifest there could still
/// name it, or come to after a power loss, so that is replaced first.
pub(super) fn remove_orphaned_tables(env: &Env, versions: &VersionSet) -> Result<()> {
    let mut orphans = versions.unused_files();
    orphans.retain(|file| matches!(file, StoreFile::Table(_)));
    if orphans.is_empty() {
        return Ok(());
    }
    let rewrite_after = |make_room: &dyn Fn() -> Result<()>, error: Error| match error {
        _ if error.is_disk_full() => make_room().and_then(|()| versions.rewrite_unchanged()),
        _ => Err(error),
    };
    (versions.rewrite_unchanged())
        .or_else(|error| rewrite_after(&|| remove_if_never_named(env, &orphans), error))
        .or_else(|error| rewrite_after(&|| versions.release_reserve(), error))?;
    remove_unused_files(env, versions);
    Ok(())
}

/// Removes the `orphans` that the manifest does not name, whatever a power loss leaves of it.
fn remove_if_never_named(env: &Env, orphans: &[StoreFile]) -> Result<()> {
    let Some(catalogs) = possible_catalogs(env.folder())? else { return Ok(()) };
    let unnamed = orphans.iter().filter(|&&file| !catalogs.iter().any(|it| it.needs(file)));
    unnamed.for_each(|&file| env.folder().discard(file));
    Ok(())
}

/// What cannot be listed or removed now is left for the next recovery.
fn remove_unused_files(env: &Env, versions: &VersionSet) {
    versions.unused_files().into_iter().for_each(|file| env.folder().discard(file));
}
