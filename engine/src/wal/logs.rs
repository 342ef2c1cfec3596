//! The live logs: appending to the newest, and syncing with group commit.
//!
//! Logs are synced oldest first, so a synced byte vouches for every byte of every earlier log.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::operation::LogRecord;
use super::record::{FILE_HEADER_BYTES, Framing};
use crate::entry::Sequence;
use crate::error::{Error, Result};
use crate::fs::{Folder, OutputFile, StoreFile};

/// After a large batch, the append buffer shrinks back to this.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

pub(crate) fn log_framing(number: u64, salt: u32) -> Framing {
    Framing { magic: *b"fusekv-L", number, salt }
}

/// What the manifest knows of a log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LogState {
    pub(crate) salt: u32,
    pub(crate) synced: u64,
}

pub(crate) struct Log {
    pub(crate) number: u64,
    salt: u32,
    file: OutputFile,
    /// The end of the last whole record.
    written: AtomicU64,
    synced: AtomicU64,
}

impl Log {
    /// Creates an empty log, durably, so that the manifest may name it.
    pub(crate) fn create(folder: &Folder, number: u64) -> Result<Arc<Self>> {
        let file = folder.create(StoreFile::Log(number))?;
        let salt = folder.fs.new_salt();
        let header = log_framing(number, salt).file_header();
        let created = file.write(&header).and_then(|()| file.sync()).and_then(|()| folder.sync());
        created.inspect_err(|_| folder.discard(StoreFile::Log(number)))?;
        let (written, synced) = (FILE_HEADER_BYTES.into(), FILE_HEADER_BYTES.into());
        Ok(Arc::new(Self { number, salt, file, written, synced }))
    }

    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.written.load(Acquire)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == FILE_HEADER_BYTES
    }

    pub(crate) fn synced(&self) -> u64 {
        self.synced.load(Acquire)
    }

    pub(crate) fn state(&self) -> LogState {
        LogState { salt: self.salt, synced: self.synced() }
    }
}

/// The end of the newest log. After an error it must not be used again.
pub(crate) struct LogAppender {
    pub(crate) log: Arc<Log>,
    /// The log before this one and its length, until the first record has stated them.
    follows: Option<(u64, u64)>,
    /// The log's length after its last witness.
    witnessed: u64,
    buffer: Vec<u8>,
}

impl LogAppender {
    pub(crate) fn new(log: Arc<Log>, previous: Option<&Log>) -> Self {
        let follows = previous.map(|previous| (previous.number, previous.len()));
        Self { log, follows, witnessed: FILE_HEADER_BYTES, buffer: Vec::new() }
    }

    /// Writes one record, and returns how many bytes that took.
    #[inline]
    pub(crate) fn append(&mut self, encode: impl FnOnce(&mut Vec<u8>)) -> Result<u64> {
        let (log, buffer) = (&self.log, &mut self.buffer);
        let (framing, start, synced) = (log_framing(log.number, log.salt), log.len(), log.synced());
        if let Some((number, len)) = self.follows.take() {
            framing.frame(buffer, start, synced, |out| LogRecord::encode_follows(out, number, len));
        }
        framing.frame(buffer, start + buffer.len() as u64, synced, encode);
        let (written, len) = (log.file.write(buffer), buffer.len() as u64);
        buffer.clear();
        buffer.shrink_to(KEPT_BUFFER_BYTES);
        written?;
        log.written.store(start + len, Release);
        Ok(len)
    }

    /// Appends an empty batch at `next`, since only a later record shows that the earlier ones are
    /// synced. Returns how many bytes that took: none if no write has been synced since the last.
    pub(crate) fn witness_sync(&mut self, next: Sequence) -> Result<u64> {
        if self.log.synced() <= self.witnessed {
            return Ok(0);
        }
        let len = self.append(|out| LogRecord::encode_batch(out, next, std::iter::empty()))?;
        self.witnessed = self.log.len();
        Ok(len)
    }
}

/// A place in the write order: a log's number and an offset in it.
pub(crate) type LogPosition = (u64, u64);

#[derive(Default)]
pub(crate) struct LiveLogs {
    state: Mutex<State>,
    sync_ended: Condvar,
}

#[derive(Default)]
struct State {
    /// Oldest first. The last one takes appends.
    logs: Vec<Arc<Log>>,
    is_syncing: bool,
    /// A failed sync may have dropped the data, so no later sync can vouch for it.
    failure: Option<Error>,
}

impl LiveLogs {
    pub(crate) fn all(&self) -> Vec<Arc<Log>> {
        self.state.lock().logs.clone()
    }

    pub(crate) fn push(&self, log: Arc<Log>) {
        self.state.lock().logs.push(log);
    }

    /// Forgets the logs before `number`, whose writes are all in tables.
    pub(crate) fn retire_before(&self, number: u64) {
        self.state.lock().logs.retain(|log| log.number >= number);
    }

    /// Starts afresh with `log`, once everything in the others is in tables.
    pub(crate) fn restart(&self, log: Arc<Log>) {
        let mut state = self.state.lock();
        while state.is_syncing {
            self.sync_ended.wait(&mut state);
        }
        (state.logs, state.failure) = (vec![log], None);
    }

    /// Lets go of the files. A writer that has yet to ask for its sync still gets the true answer.
    pub(crate) fn close(&self) {
        let mut state = self.state.lock();
        state.logs.retain(|log| log.synced() < log.len());
        state.failure.get_or_insert(Error::Closed);
    }

    /// Makes everything appended so far durable.
    pub(crate) fn sync(&self) -> Result<()> {
        let end = self.state.lock().logs.last().map(|log| (log.number, log.len()));
        end.map_or(Ok(()), |end| self.sync_to(end))
    }

    /// Makes everything up to `position` durable. One caller syncs for all that wait.
    pub(crate) fn sync_to(&self, (number, offset): LogPosition) -> Result<()> {
        let is_pending = |log: &Arc<Log>| {
            log.number <= number
                && log.synced() < if log.number == number { offset } else { log.len() }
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
            state.failure = MutexGuard::unlocked(&mut state, || sync_in_order(&logs)).err();
            state.is_syncing = false;
            self.sync_ended.notify_all();
        }
        Ok(())
    }
}

fn sync_in_order(logs: &[Arc<Log>]) -> Result<()> {
    for log in logs {
        let written = log.len();
        if log.synced() < written {
            log.file.sync()?;
            log.synced.store(written, Release);
        }
    }
    Ok(())
}
