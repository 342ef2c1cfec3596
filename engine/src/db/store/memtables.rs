//! Makes room for writes: seals full memtables, and starts a new log with each.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::background::BackgroundJob;
use super::tree::{Tree, View};
use super::write::{Share, WriteState};
use crate::error::{Error, Result};
use crate::memtable::Memtable;
use crate::version::change::Change;
use crate::wal::logs::{Log, LogAppender};

/// With more live logs, the keyspaces that need the oldest are flushed, however idle.
pub(super) const MAX_LIVE_LOGS: usize = 8;

#[derive(Clone)]
pub(super) struct Sealed {
    pub(super) tree: Arc<Tree>,
    pub(super) memtable: Arc<Memtable>,
    /// Its writes, and all earlier ones, are in the logs before this one.
    pub(super) next_log: u64,
}

impl Store {
    /// Afterwards each share fits in its keyspace's active memtable.
    #[inline]
    pub(super) fn make_room(&self, state: &mut WriteState, shares: &[Share<'_>]) -> Result<()> {
        // A dropped keyspace has a memtable with no room.
        let fits = |share: &Share<'_>| share.tree.view.load().active.has_room(share.cost);
        if shares.iter().all(fits) { Ok(()) } else { self.replace_memtables(state, shares) }
    }

    /// Active memtables count by their capacity, which is allocated whether or not it is filled.
    /// Each keyspace has a claim to a small one, and a new one may take what no other claims.
    #[cold]
    fn replace_memtables(&self, state: &mut WriteState, shares: &[Share<'_>]) -> Result<()> {
        shares.iter().try_for_each(|share| share.tree.view.load().check_open())?;
        let (trees, memory) = (self.trees(), &self.memory);
        let least = memory.least_memtable_bytes(trees.len());
        let claim = |tree: &Arc<Tree>| tree.view.load().active.capacity().max(least);
        let claimed = || trees.iter().map(claim).sum::<usize>();

        let lacks_room = |share: &&Share<'_>| !share.tree.view.load().active.has_room(share.cost);
        let mut due: Vec<_> =
            shares.iter().filter(lacks_room).map(|share| share.tree.clone()).collect();
        if claimed() > memory.active_bytes {
            let others = trees.iter().filter(|tree| claim(tree) > least);
            due.extend(others.max_by_key(|tree| claim(tree)).cloned());
        }
        self.seal(state, &due)?;
        self.wait_for_flushes()?;
        for share in shares.iter().filter(lacks_room) {
            let unclaimed = (memory.active_bytes + claim(share.tree)).saturating_sub(claimed());
            let memtable =
                Memtable::new(unclaimed.clamp(least, memory.memtable_bytes).max(share.cost));
            self.publish(share.tree, |view| view.active = memtable);
        }
        Ok(())
    }

    /// Queues the active memtables of `trees` for a flush, unless they are empty.
    pub(super) fn seal(&self, state: &mut WriteState, trees: &[Arc<Tree>]) -> Result<()> {
        if trees.iter().all(|tree| tree.view.load().active.is_empty()) {
            return Ok(());
        }
        self.seal_with_idle(state, trees).map(drop)
    }

    /// Starts a new log, and seals `trees` along with the keyspaces that pin too old a log.
    /// Returns the new log's number.
    pub(super) fn seal_with_idle(
        &self,
        state: &mut WriteState,
        trees: &[Arc<Tree>],
    ) -> Result<u64> {
        let next_log = self.rotate_log(state)?;
        let logs = self.logs.all();
        let oldest_kept =
            logs.get(logs.len().saturating_sub(MAX_LIVE_LOGS)).map_or(0, |log| log.number);
        let all = self.trees();
        let idle = all.iter().filter(|tree| tree.view.load().active.first_log() < oldest_kept);
        for tree in trees.iter().chain(idle) {
            let memtable = tree.view.load().active.clone();
            if !memtable.is_empty() {
                self.publish(tree, View::seal);
                self.sealed.lock().push_back(Sealed { tree: tree.clone(), memtable, next_log });
            }
        }
        self.workers.wake(BackgroundJob::Flush);
        Ok(next_log)
    }

    /// Moves on to an empty log, and returns its number.
    fn rotate_log(&self, state: &mut WriteState) -> Result<u64> {
        let appender = state.appender.as_mut().ok_or(Error::Closed)?;
        if !appender.log.is_empty() {
            let mut spare = self.spare_log.lock();
            let log = spare.take().map_or_else(|| self.create_log(), Ok)?;
            *appender = LogAppender::new(log.clone(), Some(&appender.log));
            self.logs.push(log);
        }
        Ok(appender.log.number)
    }

    pub(super) fn prepare_spare_log(&self) -> Result<()> {
        let mut spare = self.spare_log.lock();
        if spare.is_none() {
            *spare = Some(self.create_log()?);
        }
        Ok(())
    }

    /// The manifest names a log before anything is written to it, so a missing one is noticed.
    fn create_log(&self) -> Result<Arc<Log>> {
        let number = self.next_file_number.fetch_add(1, Relaxed);
        let log = self.health.watch(Log::create(&self.folder, number))?;
        self.commit(vec![Change::Log(number, log.state())])?;
        Ok(log)
    }
}
