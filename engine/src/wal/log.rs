//! One log file, and appending to it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::logs::SyncedLog;
use super::operation::LogRecord;
use super::padding::Padding;
use super::record::{FILE_HEADER_BYTES, Framing};
use crate::coding::FIRST_FORMAT;
use crate::entry::Sequence;
use crate::error::Result;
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
    number: u64,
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
        let header = log_framing(number, salt).file_header(FIRST_FORMAT);
        let created = file.write(&header).and_then(|()| file.sync()).and_then(|()| folder.sync());
        created.inspect_err(|_| folder.discard(StoreFile::Log(number)))?;
        let (written, synced) = (FILE_HEADER_BYTES.into(), FILE_HEADER_BYTES.into());
        Ok(Arc::new(Self { number, salt, file, written, synced }))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == FILE_HEADER_BYTES
    }

    pub(crate) fn state(&self) -> LogState {
        LogState { salt: self.salt, synced: self.synced() }
    }
}

impl SyncedLog for Log {
    #[inline]
    fn number(&self) -> u64 {
        self.number
    }

    #[inline]
    fn len(&self) -> u64 {
        self.written.load(Acquire)
    }

    #[inline]
    fn synced(&self) -> u64 {
        self.synced.load(Acquire)
    }

    fn sync(&self, written: u64) -> Result<()> {
        self.file.sync()?;
        self.synced.store(written, Release);
        Ok(())
    }
}

/// The end of the newest log. After an error it must not be used again.
pub(crate) struct LogAppender {
    log: Arc<Log>,
    /// The log before this one and its length, until the first record has stated them.
    follows: Option<(u64, u64)>,
    /// The log's length after its last sync marker.
    marked: u64,
    buffer: Vec<u8>,
    padding: Padding,
}

impl LogAppender {
    pub(crate) fn new(log: Arc<Log>, previous: Option<&Log>) -> Self {
        let follows = previous.map(|previous| (previous.number, previous.len()));
        Self {
            log,
            follows,
            marked: FILE_HEADER_BYTES,
            buffer: Vec::new(),
            padding: Padding::default(),
        }
    }

    #[inline]
    pub(crate) fn log(&self) -> &Log {
        &self.log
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
        self.padding.prepare(&log.file, synced, start + buffer.len() as u64);
        let (written, len) = (log.file.write(buffer), buffer.len() as u64);
        buffer.clear();
        buffer.shrink_to(KEPT_BUFFER_BYTES);
        written?;
        log.written.store(start + len, Release);
        Ok(len)
    }

    /// Comes before the next log's first record and before a close, for which zeros at the end
    /// would be a torn tail. An empty batch at `next` makes the log's next sync record its length.
    pub(crate) fn finish(&mut self, next: Sequence) -> Result<()> {
        if self.padding.remove(&self.log.file, self.log.len())? {
            self.append(|out| LogRecord::encode_batch(out, next, std::iter::empty()))?;
        }
        Ok(())
    }

    /// Appends an empty batch at `next`, since only a later record shows that the earlier ones are
    /// synced. Returns how many bytes that took: none if no write has been synced since the last.
    pub(crate) fn append_sync_marker(&mut self, next: Sequence) -> Result<u64> {
        if self.log.synced() <= self.marked {
            return Ok(0);
        }
        let len = self.append(|out| LogRecord::encode_batch(out, next, std::iter::empty()))?;
        self.marked = self.log.len();
        Ok(len)
    }
}
