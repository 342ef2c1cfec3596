//! Closes a store.

use super::quiesce::Quiesced;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::versions::change::Change;
use crate::versions::{Commit, VersionSet};
use crate::wal::SyncedLog;

const MAX_LOG_BYTES: u64 = 1 << 20;

/// Makes all writes durable if the store can still write, and lets go of its files either way.
pub(super) fn close(store: &mut Quiesced<'_>, env: &Env, versions: &VersionSet) -> Result<()> {
    let outcome = match env.health().check() {
        // The flush may fail unnoticed, so the log must be finished before it. It may start another.
        Ok(()) => (store.writes().finish_log())
            .and_then(|()| flush_what_is_due(store, env, versions))
            .and_then(|()| store.writes().finish_log())
            .and_then(|()| record_close(env, versions)),
        Err(Error::Closed) => return Ok(()),
        Err(Error::ReadOnly) => Ok(()),
        Err(failure) => Err(failure),
    };
    if outcome.is_err() {
        // The failure is the answer either way, but the logs may still take a sync.
        let _ = versions.logs().sync();
    }
    env.health().set(Some(Error::Closed));
    store.writes().reset(None);
    store.flushes().reset();
    versions.close();
    outcome
}

/// Unlogged writes must be flushed. Long logs should be, or every open would replay them.
fn flush_what_is_due(store: &mut Quiesced<'_>, env: &Env, versions: &VersionSet) -> Result<()> {
    let is_needed = store.writes().has_unlogged_writes();
    if !is_needed && versions.logs().all().iter().map(|log| log.len()).sum::<u64>() <= MAX_LOG_BYTES
    {
        return Ok(());
    }
    let mut flush = || {
        store.writes().seal(None)?;
        while store.flushes().flush_first(None, |_| true)? {}
        Ok(())
    };
    match flush() {
        Err(error @ Error::Io { .. }) if !is_needed => {
            env.incidents().report(error, "cannot flush at the close, and leaves the logs");
            Ok(())
        }
        outcome => outcome,
    }
}

/// Leaves a manifest of one record, with the length of each log. Any later damage then shows.
fn record_close(env: &Env, versions: &VersionSet) -> Result<()> {
    env.health().watch(versions.logs().sync())?;
    let logs = versions.logs().all().into_iter().map(|log| Change::Log(log.number(), log.state()));
    versions.log(Commit::Rewrite(logs.chain([Change::Closed]).collect()))
}
