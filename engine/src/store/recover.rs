//! Starts afresh from what is in memory: at every writable open, and to resume after a failure.
//!
//! All memtables become tables, and one new manifest names them and a new log. So nothing depends
//! on a file whose write or sync has failed, or on bytes that a dead process left unsynced.

use std::sync::Arc;

use super::quiesce::Quiesced;
use crate::env::Env;
use crate::error::{Error, Result, catch_panic};
use crate::fs::StoreFile;
use crate::jobs::Jobs;
use crate::versions::change::Change;
use crate::versions::{Commit, TreeEdit, VersionSet};
use crate::wal::SyncedLog;
use crate::wal::log::Log;

pub(super) fn resume(
    store: &mut Quiesced<'_>,
    env: &Env,
    versions: &VersionSet,
    jobs: &Jobs,
) -> Result<()> {
    match env.health().check() {
        stopped @ (Ok(()) | Err(Error::ReadOnly | Error::Closed)) => stopped,
        // A job panicked between committing an edit and publishing it. Only the manifest is right.
        Err(cause) if !versions.is_consistent() => Err(cause),
        Err(cause) => {
            catch_panic(|| start_afresh(store, env, versions, jobs)).flatten()?;
            tracing::info!(%cause, "resumed after a failure");
            Ok(())
        }
    }
}

/// After an error the store holds what it did.
pub(super) fn start_afresh(
    store: &mut Quiesced<'_>,
    env: &Env,
    versions: &VersionSet,
    jobs: &Jobs,
) -> Result<()> {
    remove_orphaned_tables(env, versions)?;
    let mut edits = Vec::new();
    let log = write_tables_and_log(store, env, versions, &mut edits).inspect_err(|_| {
        let tables = edits.iter().flat_map(|edit| edit.edit.new_tables());
        tables.for_each(|table| env.folder().discard(StoreFile::Table(table.number)));
    })?;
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
    Ok(())
}

fn write_tables_and_log(
    store: &Quiesced<'_>,
    env: &Env,
    versions: &VersionSet,
    edits: &mut Vec<TreeEdit>,
) -> Result<Arc<Log>> {
    for tree in versions.trees() {
        let memtables: Vec<_> = tree.current().memtables().cloned().collect();
        if memtables.iter().any(|memtable| memtable.capacity() > 0) {
            edits.push(store.flushes().write(&tree, memtables)?);
        }
    }
    Log::create(env.folder(), env.file_numbers().take())
}

/// What an unfinished job left may be all that fills the disk. The manifest there could still
/// name it, or come to after a power loss, so that is replaced first.
fn remove_orphaned_tables(env: &Env, versions: &VersionSet) -> Result<()> {
    if versions.unused_files().iter().any(|file| matches!(file, StoreFile::Table(_))) {
        versions.rewrite_unchanged()?;
        remove_unused_files(env, versions);
    }
    Ok(())
}

/// What cannot be listed or removed now is left for the next recovery.
fn remove_unused_files(env: &Env, versions: &VersionSet) {
    versions.unused_files().into_iter().for_each(|file| env.folder().discard(file));
}
