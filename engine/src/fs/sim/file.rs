//! One file's bytes, and which of them are safe.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};

use crate::fs::LockMode;

#[derive(Clone, Default)]
pub(super) struct Content {
    /// Shared with copies of the disk until one of them appends.
    pub(super) bytes: Arc<Vec<u8>>,
    /// A sync has dealt with the bytes before this offset, well or badly.
    pub(super) settled: usize,
    /// Settled bytes whose sync failed. Linux marks such pages clean, so no later sync saves them.
    pub(super) doubtful: Vec<Range<usize>>,
    /// Zeros follow the bytes up to this length. They take no room.
    pub(super) padded_len: usize,
    pub(super) synced_padded_len: usize,
}

/// A file apart from its names. It takes room for as long as a name or a handle holds it.
pub(super) struct File {
    id: u64,
    content: Arc<RwLock<Content>>,
    disk_used_bytes: Arc<AtomicU64>,
    /// Stands for the operating system's advisory lock.
    pub(super) holders: Mutex<Vec<LockMode>>,
}

/// A file's bytes as a folder's history holds them: power loss may bring a removed file back.
#[derive(Clone)]
pub(super) struct Remains {
    pub(super) id: u64,
    pub(super) content: Arc<RwLock<Content>>,
}

impl File {
    pub(super) fn new(id: u64, content: Content, disk_used_bytes: &Arc<AtomicU64>) -> Arc<Self> {
        disk_used_bytes.fetch_add(content.bytes.len() as u64, Relaxed);
        Arc::new(Self {
            id,
            content: Arc::new(RwLock::new(content)),
            disk_used_bytes: disk_used_bytes.clone(),
            holders: Mutex::default(),
        })
    }

    pub(super) fn remains(&self) -> Remains {
        Remains { id: self.id, content: self.content.clone() }
    }

    pub(super) fn bytes(&self) -> Arc<Vec<u8>> {
        let Content { bytes, padded_len, .. } = &*self.content.read();
        let mut bytes = bytes.clone();
        if *padded_len > bytes.len() {
            Arc::make_mut(&mut bytes).resize(*padded_len, 0);
        }
        bytes
    }

    pub(super) fn padded_len(&self) -> usize {
        self.content.read().padded_len
    }

    pub(super) fn pad_to(&self, len: usize) {
        self.content.write().padded_len = len;
    }

    pub(super) fn len(&self) -> usize {
        self.content.read().bytes.len()
    }

    pub(super) fn read_at(&self, buffer: &mut [u8], offset: u64) -> usize {
        let content = self.content.read();
        let start = usize::try_from(offset).unwrap_or(usize::MAX);
        let rest = content.bytes.get(start..).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        let padded = content.padded_len.saturating_sub(start).clamp(count, buffer.len());
        buffer[count..padded].fill(0);
        padded
    }

    pub(super) fn append(&self, bytes: &[u8]) {
        Arc::make_mut(&mut self.content.write().bytes).extend_from_slice(bytes);
        self.disk_used_bytes.fetch_add(bytes.len() as u64, Relaxed);
    }

    pub(super) fn overwrite(&self, bytes: &[u8]) {
        let mut content = self.content.write();
        self.disk_used_bytes.fetch_add(bytes.len() as u64, Relaxed);
        self.disk_used_bytes.fetch_sub(content.bytes.len() as u64, Relaxed);
        *content =
            Content { bytes: Arc::new(bytes.to_vec()), settled: bytes.len(), ..Content::default() };
    }

    /// Makes the bytes before `end` safe, and the padding up to `padded_len`.
    pub(super) fn sync(&self, end: usize, padded_len: usize) {
        let mut content = self.content.write();
        content.settle(end);
        content.synced_padded_len = padded_len;
    }

    /// Gives up on the unsynced bytes before `end`, and with `forget` drops them from the cache.
    pub(super) fn fail_sync(&self, end: usize, forget: bool) {
        let mut content = self.content.write();
        let lost = content.settle(end);
        if forget {
            Arc::make_mut(&mut content.bytes)[lost.clone()].fill(0);
        }
        if !lost.is_empty() {
            content.doubtful.push(lost);
        }
    }
}

impl Drop for File {
    fn drop(&mut self) {
        self.disk_used_bytes.fetch_sub(self.len() as u64, Relaxed);
    }
}

impl Content {
    /// Moves `settled` up to `end`, and returns the bytes that it passed.
    fn settle(&mut self, end: usize) -> Range<usize> {
        let start = self.settled;
        self.settled = end.clamp(start, self.bytes.len());
        start..self.settled
    }
}
