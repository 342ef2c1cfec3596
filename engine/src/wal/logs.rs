//! The live logs: which are still needed, and syncing them with group commit.
//!
//! Logs are synced oldest first, so a synced byte vouches for every byte of every earlier log.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::sync::{Condvar, Mutex};
use crate::error::{Error, Result};

/// A place in the write order: a log's number and an offset in it.
pub(crate) type LogPosition = (u64, u64);

/// What group commit needs of a log.
pub(crate) trait SyncedLog {
    fn number(&self) -> u64;

    /// The end of the last whole record.
    fn len(&self) -> u64;

    fn synced(&self) -> u64;

    /// Syncs the file, which was `written` bytes long before the call.
    fn sync(&self, written: u64) -> Result<()>;
}

pub(crate) struct LogSet<L> {
    state: Mutex<State<L>>,
    sync_ended: Condvar,
}

struct State<L> {
    /// Oldest first. The last one takes appends.
    logs: Vec<Arc<L>>,
    /// For each log, how many memtables have their oldest write in it.
    pins: BTreeMap<u64, usize>,
    is_syncing: bool,
    /// A failed sync may have dropped the data, so no later sync can vouch for it.
    failure: Option<Error>,
}

impl<L> Default for LogSet<L> {
    fn default() -> Self {
        let (logs, pins) = Default::default();
        let state = Mutex::new(State { logs, pins, is_syncing: false, failure: None });
        Self { state, sync_ended: Condvar::new() }
    }
}

impl<L: SyncedLog> LogSet<L> {
    pub(crate) fn all(&self) -> Vec<Arc<L>> {
        self.state.lock().logs.clone()
    }

    pub(crate) fn count(&self) -> usize {
        self.state.lock().logs.len()
    }

    pub(crate) fn push(&self, log: Arc<L>) {
        self.state.lock().logs.push(log);
    }

    /// Keeps the newest log, whose number this is, and all later ones for a memtable.
    pub(crate) fn pin(&self, number: u64) {
        *self.state.lock().pins.entry(number).or_default() += 1;
    }

    /// The oldest log that is needed once the pins in `released` are gone.
    pub(crate) fn oldest_needed(&self, released: &[u64]) -> u64 {
        let state = self.state.lock();
        let is_held = |(number, count): &(&u64, &usize)| {
            **count > released.iter().filter(|released| released == number).count()
        };
        let pinned = state.pins.iter().find(is_held).map(|(&number, _)| number);
        pinned.or(state.logs.last().map(|log| log.number())).unwrap_or(0)
    }

    /// Removes the pins in `released`, and the logs before `oldest_needed`. Returns their numbers.
    pub(crate) fn release(&self, released: &[u64], oldest_needed: u64) -> Vec<u64> {
        let mut state = self.state.lock();
        for number in released {
            if let Some(count @ 2..) = state.pins.remove(number) {
                state.pins.insert(*number, count - 1);
            }
        }
        let obsolete = state.logs.extract_if(.., |log| log.number() < oldest_needed);
        obsolete.map(|log| log.number()).collect()
    }

    /// Starts afresh with `log`, once everything in the others is in tables.
    pub(crate) fn reset(&self, log: Arc<L>) {
        let mut state = self.state.lock();
        while state.is_syncing {
            self.sync_ended.wait(&mut state);
        }
        (state.logs, state.failure) = (vec![log], None);
        state.pins.clear();
    }

    /// Lets go of the files. A writer that has yet to ask for its sync still gets the true answer.
    pub(crate) fn close(&self) {
        let mut state = self.state.lock();
        state.logs.retain(|log| log.synced() < log.len());
        state.failure.get_or_insert(Error::Closed);
    }

    /// Makes everything appended so far durable.
    pub(crate) fn sync(&self) -> Result<()> {
        let end = self.state.lock().logs.last().map(|log| (log.number(), log.len()));
        end.map_or(Ok(()), |end| self.sync_to(end))
    }

    /// Makes everything up to `position` durable. One caller syncs for all that wait.
    pub(crate) fn sync_to(&self, (number, offset): LogPosition) -> Result<()> {
        let is_pending = |log: &Arc<L>| {
            log.number() <= number
                && log.synced() < if log.number() == number { offset } else { log.len() }
        };
        let mut state = self.state.lock();
        while state.logs.iter().any(is_pending) {
            if let Some(failure) = &state.failure {
                return Err(failure.clone());
            }
            if state.is_syncing {
                self.sync_ended.wait(&mut state);
                continue;
            }
            let logs: Vec<_> = state.logs.iter().filter(|log| is_pending(log)).cloned().collect();
            state.is_syncing = true;
            drop(state);
            let synced = sync_in_order(&logs);
            state = self.state.lock();
            state.is_syncing = false;
            state.failure = state.failure.take().or(synced.err());
            self.sync_ended.notify_all();
        }
        Ok(())
    }
}

fn sync_in_order<L: SyncedLog>(logs: &[Arc<L>]) -> Result<()> {
    for log in logs {
        let written = log.len();
        if log.synced() < written {
            log.sync(written)?;
        }
    }
    Ok(())
}
