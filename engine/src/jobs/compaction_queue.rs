//! Which keyspaces may need a compaction, and which have jobs running on them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Condvar, Mutex};

use super::wakeups::{BackgroundJob, Wakeups};
use crate::compaction::{Picker, Ticket};
use crate::entry::KeyspaceId;
use crate::versions::tree::Tree;

pub(crate) struct CompactionQueue {
    state: Mutex<State>,
    /// Signalled when a job or a hold ends.
    changed: Condvar,
    is_paused: AtomicBool,
    wakeups: Arc<Wakeups>,
}

#[derive(Default)]
struct State {
    /// In the order that they became due, so that no keyspace waits for long.
    due: VecDeque<Arc<Tree>>,
    due_ids: BTreeSet<KeyspaceId>,
    pickers: BTreeMap<KeyspaceId, Arc<Mutex<Picker>>>,
    running: Vec<(KeyspaceId, Purpose)>,
    holds: Vec<Scope>,
    /// How many jobs have changed a tree and ended.
    finished: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Compaction,
    /// From its first copy on, since the manifest does not name its files yet.
    Ingest,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Store,
    Keyspace(KeyspaceId),
}

/// The right to pick and run one job on a keyspace.
pub(crate) struct Permit<'a> {
    queue: &'a CompactionQueue,
    tree: Arc<Tree>,
    picker: Arc<Mutex<Picker>>,
    purpose: Purpose,
    has_worked: bool,
}

/// While it lives, no compaction or ingest runs in its scope.
pub(crate) struct CompactionHold<'a> {
    queue: &'a CompactionQueue,
    scope: Scope,
}

impl Scope {
    fn covers(self, id: KeyspaceId) -> bool {
        self == Self::Store || self == Self::Keyspace(id)
    }
}

impl CompactionQueue {
    pub(super) fn new(wakeups: Arc<Wakeups>, is_paused: bool) -> Self {
        Self {
            state: Mutex::default(),
            changed: Condvar::new(),
            is_paused: is_paused.into(),
            wakeups,
        }
    }

    /// Has the next free thread look at `tree`.
    pub(crate) fn mark_due(&self, tree: &Arc<Tree>) {
        self.state.lock().mark_due(tree);
        self.wakeups.wake(BackgroundJob::Compaction);
    }

    /// The same, for a caller that is about to look itself.
    pub(super) fn mark_due_quietly(&self, tree: &Arc<Tree>) {
        self.state.lock().mark_due(tree);
    }

    pub(super) fn forget(&self, tree: &Tree) {
        self.state.lock().pickers.remove(&tree.id());
    }

    #[inline]
    pub(crate) fn is_paused(&self) -> bool {
        self.is_paused.load(Relaxed)
    }

    /// A pause waits for the compactions that are running.
    pub(crate) fn set_paused(&self, paused: bool) {
        self.is_paused.store(paused, Relaxed);
        if paused {
            let mut state = self.state.lock();
            self.changed.wait_while(&mut state, |state| state.is_compacting());
        } else {
            self.wakeups.wake(BackgroundJob::Compaction);
        }
    }

    /// A permit for the keyspace that has been due longest, unless compaction is paused.
    pub(super) fn next_due(&self) -> Option<Permit<'_>> {
        let mut state = self.state.lock();
        let index = state.due.iter().position(|tree| !state.is_held(tree.id()));
        let tree = state.due.remove(index.filter(|_| !self.is_paused())?)?;
        state.due_ids.remove(&tree.id());
        Some(self.grant(&mut state, tree, Purpose::Compaction))
    }

    /// A permit to compact `tree`, once nothing holds it.
    pub(super) fn permit(&self, tree: &Arc<Tree>) -> Permit<'_> {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.is_held(tree.id()));
        self.grant(&mut state, tree.clone(), Purpose::Compaction)
    }

    /// Permits to ingest into all of `trees`. One at a time, they could wait for a hold that waits
    /// for them.
    pub(crate) fn ingest_permits(&self, trees: &[&Arc<Tree>]) -> Vec<Permit<'_>> {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| trees.iter().any(|it| state.is_held(it.id())));
        trees.iter().map(|&tree| self.grant(&mut state, tree.clone(), Purpose::Ingest)).collect()
    }

    pub(crate) fn running_compactions(&self) -> usize {
        self.state.lock().running.iter().filter(|job| job.1 == Purpose::Compaction).count()
    }

    /// Waits for the jobs in `scope`, and lets no other start.
    pub(crate) fn hold(&self, scope: Scope) -> CompactionHold<'_> {
        let mut state = self.state.lock();
        state.holds.push(scope);
        self.changed
            .wait_while(&mut state, |state| state.running.iter().any(|job| scope.covers(job.0)));
        CompactionHold { queue: self, scope }
    }

    /// Changes whenever a job that did some work ends.
    pub(super) fn progress(&self) -> u64 {
        self.state.lock().finished
    }

    /// Waits until [`progress`](Self::progress) has moved on from `seen`, or no job runs in
    /// `scope`. Returns whether it has moved.
    pub(super) fn wait_for_progress(&self, seen: u64, scope: Scope, of: Option<Purpose>) -> bool {
        let is_awaited = |&(id, purpose): &(KeyspaceId, Purpose)| {
            scope.covers(id) && of.is_none_or(|of| of == purpose)
        };
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| {
            state.finished == seen && state.running.iter().any(is_awaited)
        });
        state.finished != seen
    }

    fn grant(&self, state: &mut State, tree: Arc<Tree>, purpose: Purpose) -> Permit<'_> {
        state.running.push((tree.id(), purpose));
        let picker = match tree.is_dropped() {
            true => Arc::default(),
            false => state.pickers.entry(tree.id()).or_default().clone(),
        };
        Permit { queue: self, tree, picker, purpose, has_worked: false }
    }
}

impl State {
    fn mark_due(&mut self, tree: &Arc<Tree>) {
        if self.due_ids.insert(tree.id()) {
            self.due.push_back(tree.clone());
        }
    }

    fn is_held(&self, id: KeyspaceId) -> bool {
        self.holds.iter().any(|scope| scope.covers(id))
    }

    fn is_compacting(&self) -> bool {
        self.running.iter().any(|&(_, purpose)| purpose == Purpose::Compaction)
    }
}

impl Permit<'_> {
    pub(crate) fn tree(&self) -> &Arc<Tree> {
        &self.tree
    }

    pub(super) fn with_picker<T>(&self, pick: impl FnOnce(&mut Picker) -> T) -> T {
        pick(&mut self.picker.lock())
    }

    /// Gives up the claims of `ticket`, whose job has ended. Other jobs may have waited for them.
    pub(super) fn release(&mut self, ticket: Ticket) {
        self.has_worked = true;
        self.picker.lock().release(ticket);
        self.queue.mark_due(&self.tree);
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut state = self.queue.state.lock();
        let own = state.running.iter().position(|&job| job == (self.tree.id(), self.purpose));
        own.inspect(|&index| _ = state.running.swap_remove(index));
        state.finished += u64::from(self.has_worked);
        self.queue.changed.notify_all();
    }
}

impl Drop for CompactionHold<'_> {
    fn drop(&mut self) {
        let mut state = self.queue.state.lock();
        let own = state.holds.iter().position(|&scope| scope == self.scope);
        own.inspect(|&index| _ = state.holds.swap_remove(index));
        self.queue.changed.notify_all();
        drop(state);
        self.queue.wakeups.wake(BackgroundJob::Compaction);
    }
}
