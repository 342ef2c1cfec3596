//! Closes a store.

use super::quiesce::Quiesced;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::versions::change::Change;
use crate::versions::{Commit, VersionSet};
use crate::wal::SyncedLog;

/// Makes all writes durable if the store can still write, and lets go of its files either way.
pub(super) fn close(store: &mut Quiesced<'_>, env: &Env, versions: &VersionSet) -> Result<()> {
    let outcome = match env.health().check() {
        Ok(()) => flush_unlogged_writes(store).and_then(|()| record_close(env, versions)),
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

fn flush_unlogged_writes(store: &mut Quiesced<'_>) -> Result<()> {
    if store.writes().has_unlogged_writes() {
        store.writes().seal(None)?;
        while store.flushes().flush_first(None, |_| true)? {}
    }
    Ok(())
}

/// Leaves a manifest of one record, with the length of each log. Any later damage then shows.
fn record_close(env: &Env, versions: &VersionSet) -> Result<()> {
    env.health().watch(versions.logs().sync())?;
    let logs = versions.logs().all().into_iter().map(|log| Change::Log(log.number(), log.state()));
    versions.log(Commit::Rewrite(logs.chain([Change::Closed]).collect()))
}
