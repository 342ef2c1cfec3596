//! The write path: the log, then the memtables, then readers, then the sync.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::Store;
use super::tree::Tree;
use crate::db::WriteOptions;
use crate::error::{Error, Result};
use crate::wal::logs::LogAppender;
use crate::wal::operation::{LogRecord, Operation};

/// By the clock and not by a count: on a busy machine, one yield can cost a whole time slice.
const PATIENCE_BEFORE_PARKING: Duration = Duration::from_micros(50);

/// What writers take turns at.
#[derive(Default)]
pub(super) struct WriteState {
    /// `None` until the store has started, and once it has closed.
    pub(super) appender: Option<LogAppender>,
    pub(super) has_unlogged_writes: bool,
}

/// A keyspace that a write touches, and the room that it needs there.
pub(crate) struct Share<'a> {
    pub(crate) tree: &'a Arc<Tree>,
    pub(crate) cost: usize,
}

/// A writer's turn: nothing changes until it commits or is dropped.
pub(crate) struct WriteTurn<'a> {
    store: &'a Store,
    state: MutexGuard<'a, WriteState>,
    shares: &'a [Share<'a>],
    options: WriteOptions,
}

impl Store {
    #[inline]
    pub(crate) fn begin_write<'a>(
        &'a self,
        shares: &'a [Share<'a>],
        options: WriteOptions,
    ) -> Result<WriteTurn<'a>> {
        if options.sync && !options.logged {
            return Err(Error::invalid("a write that skips the log cannot be synced"));
        }
        self.wait_for_compaction(shares.iter().map(|share| share.cost).sum())?;
        Ok(WriteTurn { store: self, state: self.lock_writes()?, shares, options })
    }

    #[inline]
    pub(super) fn lock_writes(&self) -> Result<MutexGuard<'_, WriteState>> {
        let state = self.write_state.try_lock().unwrap_or_else(|| self.wait_for_turn());
        self.health.check()?;
        Ok(state)
    }

    /// A turn takes a few microseconds, and waking a parked thread takes ten times that.
    #[cold]
    fn wait_for_turn(&self) -> MutexGuard<'_, WriteState> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE_BEFORE_PARKING {
            std::thread::yield_now();
            if let Some(state) = self.write_state.try_lock() {
                return state;
            }
        }
        self.write_state.lock()
    }

    /// Makes the logs durable as far as they go.
    pub(super) fn sync_logs(&self) -> Result<()> {
        self.health.watch(self.logs.sync())
    }
}

impl WriteTurn<'_> {
    /// `operations` are those that the shares were measured for, or none.
    #[inline]
    pub(crate) fn commit<'o>(
        mut self,
        operations: impl Iterator<Item = Operation<'o>> + Clone,
    ) -> Result<()> {
        if operations.clone().next().is_some() {
            self.apply(operations)?;
        }
        let Self { store, state, options, .. } = self;
        let Some(LogAppender { log, .. }) = state.appender.as_ref().filter(|_| options.sync) else {
            return Ok(());
        };
        let position = (log.number, log.len());
        // Others append while this one waits, and the next sync serves them all.
        drop(state);
        store.health.watch(store.logs.sync_to(position))
    }

    #[inline]
    fn apply<'o>(&mut self, operations: impl Iterator<Item = Operation<'o>> + Clone) -> Result<()> {
        let (store, state) = (self.store, &mut *self.state);
        store.make_room(state, self.shares)?;
        let first = store.timeline.now() + 1;
        let appender = state.appender.as_mut().ok_or(Error::Closed)?;
        if self.options.logged {
            let appended =
                appender.append(|out| LogRecord::encode_batch(out, first, operations.clone()));
            store.written.log_bytes.add(store.health.watch(appended)?);
        } else {
            state.has_unlogged_writes = true;
        }

        let (mut last, mut user_bytes) = (first, 0);
        for share in self.shares {
            let memtable = &share.tree.view.load().active;
            if self.options.logged {
                memtable.depend_on_log(appender.log.number);
            }
            for (sequence, operation) in (first..).zip(operations.clone()) {
                if operation.keyspace == share.tree.id {
                    memtable.apply(&operation, sequence);
                    user_bytes += operation.key.len() + operation.value.len();
                }
                last = sequence;
            }
        }
        store.written.user_bytes.add(user_bytes as u64);
        store.timeline.advance_to(last);
        Ok(())
    }
}
