//! The sealed memtables that wait for a flush.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::memtable::Memtable;
use crate::versions::tree::Tree;
use crate::wal::LogPosition;

/// A memtable that takes no more writes.
#[derive(Clone)]
pub(crate) struct FlushJob {
    pub(crate) tree: Arc<Tree>,
    pub(crate) memtable: Arc<Memtable>,
    /// The log that it has pinned, if one holds any of its writes.
    pub(crate) first_log: Option<u64>,
    /// Its writes, and all earlier ones, are in the logs before this position.
    pub(crate) logged_to: LogPosition,
}

/// Numbers the jobs in the order that they were queued.
pub(crate) type FlushTicket = u64;

#[derive(Default)]
pub(super) struct FlushQueue(Mutex<State>);

#[derive(Default)]
struct State {
    /// Oldest first. A job stays here until its table is installed.
    jobs: VecDeque<(FlushTicket, FlushJob)>,
    last_ticket: FlushTicket,
    bytes: usize,
}

impl FlushQueue {
    pub(super) fn push(&self, job: FlushJob) {
        let mut state = self.0.lock();
        state.last_ticket += 1;
        state.bytes += job.memtable.bytes();
        let ticket = state.last_ticket;
        state.jobs.push_back((ticket, job));
    }

    pub(super) fn last_ticket(&self) -> FlushTicket {
        self.0.lock().last_ticket
    }

    /// How many jobs there are, and the memory of their memtables.
    pub(super) fn backlog(&self) -> (usize, usize) {
        let state = self.0.lock();
        (state.jobs.len(), state.bytes)
    }

    /// The oldest job, of `tree` if one is given.
    pub(super) fn oldest(&self, tree: Option<&Tree>) -> Option<(FlushTicket, FlushJob)> {
        let is_wanted = |job: &FlushJob| tree.is_none_or(|tree| tree.id() == job.tree.id());
        self.0.lock().jobs.iter().find(|(_, job)| is_wanted(job)).cloned()
    }

    pub(super) fn remove(&self, ticket: FlushTicket) {
        let mut state = self.0.lock();
        let index = state.jobs.binary_search_by_key(&ticket, |&(ticket, _)| ticket);
        if let Some((_, job)) = index.ok().and_then(|index| state.jobs.remove(index)) {
            state.bytes -= job.memtable.bytes();
        }
    }

    /// The jobs of `tree`, or all.
    pub(super) fn jobs_of(&self, tree: Option<&Tree>) -> Vec<(FlushTicket, FlushJob)> {
        let is_wanted = |job: &FlushJob| tree.is_none_or(|tree| tree.id() == job.tree.id());
        self.0.lock().jobs.iter().filter(|(_, job)| is_wanted(job)).cloned().collect()
    }
}
