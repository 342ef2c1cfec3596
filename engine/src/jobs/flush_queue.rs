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

/// Numbers the jobs in the order that they were queued. Jobs that share one are installed together.
pub(crate) type FlushTicket = u64;

pub(super) struct FlushQueue {
    /// Whether the memtables that are sealed together are flushed together, in their order.
    is_atomic: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Oldest first. A job stays here until its table is installed.
    jobs: VecDeque<(FlushTicket, FlushJob)>,
    last_ticket: FlushTicket,
    bytes: usize,
}

impl FlushQueue {
    pub(super) fn new(is_atomic: bool) -> Self {
        Self { is_atomic, state: Mutex::default() }
    }

    pub(super) fn is_atomic(&self) -> bool {
        self.is_atomic
    }

    pub(super) fn push(&self, jobs: Vec<FlushJob>) {
        let state = &mut *self.state.lock();
        for (index, job) in jobs.into_iter().enumerate() {
            state.last_ticket += u64::from(index == 0 || !self.is_atomic);
            state.bytes += job.memtable.bytes();
            state.jobs.push_back((state.last_ticket, job));
        }
    }

    pub(super) fn last_ticket(&self) -> FlushTicket {
        self.state.lock().last_ticket
    }

    /// How many jobs there are, and the memory of their memtables.
    pub(super) fn backlog(&self) -> (usize, usize) {
        let state = self.state.lock();
        (state.jobs.len(), state.bytes)
    }

    /// The jobs to do first: for the sake of `tree`, if one is given.
    pub(super) fn oldest(&self, tree: Option<&Tree>) -> Option<(FlushTicket, Vec<FlushJob>)> {
        let is_wanted =
            |job: &FlushJob| self.is_atomic || tree.is_none_or(|it| it.id() == job.tree.id());
        let state = self.state.lock();
        let jobs = state.jobs.iter().skip_while(|(_, job)| !is_wanted(job));
        let ticket = jobs.clone().next()?.0;
        Some((ticket, jobs.take_while(|job| job.0 == ticket).map(|job| job.1.clone()).collect()))
    }

    pub(super) fn remove(&self, ticket: FlushTicket) {
        let state = &mut *self.state.lock();
        let first = state.jobs.partition_point(|job| job.0 < ticket);
        let done = state.jobs.drain(first..state.jobs.partition_point(|job| job.0 <= ticket));
        state.bytes -= done.map(|(_, job)| job.memtable.bytes()).sum::<usize>();
    }

    /// The logs that the jobs of `tree` have pinned.
    pub(super) fn pins_of(&self, tree: &Tree) -> Vec<u64> {
        let state = self.state.lock();
        state
            .jobs
            .iter()
            .filter(|job| job.1.tree.id() == tree.id())
            .filter_map(|job| job.1.first_log)
            .collect()
    }

    /// Removes the jobs of `tree`, or all.
    pub(super) fn forget(&self, tree: Option<&Tree>) {
        let state = &mut *self.state.lock();
        state.jobs.retain(|(_, job)| tree.is_some_and(|tree| tree.id() != job.tree.id()));
        state.bytes = state.jobs.iter().map(|(_, job)| job.memtable.bytes()).sum();
    }
}
