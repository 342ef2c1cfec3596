//! A cache of byte strings with S3-FIFO eviction (Yang et al., SOSP 2023), stored in segments.
//!
//! A new record enters a small queue. If it is used there, it moves to the main queue, where each
//! use buys one more round. If not, only its hash is remembered, and it skips the small queue the
//! next time. So keys that are read once do not push out those that are read often.

mod ghost;
mod segment;
mod shard;
mod slots;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::RwLock;

pub(super) use self::segment::{
    MAX_SEGMENT_BYTES, MIN_RECORDS_PER_SEGMENT, Packed, Segment, Shared,
};
use self::shard::Shard;

const MAX_SHARDS: usize = 256;

pub(super) struct Fifo<S> {
    shards: Box<[Padded<RwLock<Shard<S>>>]>,
    capacity: AtomicUsize,
}

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

impl<S: Segment> Fifo<S> {
    /// A cache with no capacity yet, laid out for `max_bytes`.
    pub(super) fn new(max_bytes: usize) -> Self {
        let shards = (max_bytes / S::MIN_SHARD_BYTES).clamp(1, MAX_SHARDS);
        Self { shards: (0..shards).map(|_| Padded::default()).collect(), capacity: 0.into() }
    }

    #[inline]
    pub(super) fn shard(&self, hash: u64) -> &RwLock<Shard<S>> {
        &self.shards[(((hash >> 32) * self.shards.len() as u64) >> 32) as usize].0
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.shards.iter().map(|shard| shard.0.read().memory_bytes()).sum()
    }

    /// What has gone back to the allocator since the last call, in sizes that are no longer needed.
    pub(super) fn take_freed_bytes(&self) -> usize {
        self.shards.iter().map(|shard| shard.0.write().take_freed_bytes()).sum()
    }

    /// Returns once the cache fits. It holds each lock for a few segments at a time, and tells of what
    /// these have `freed`: their records may move to new segments, which another heap supplies.
    pub(super) fn set_capacity(&self, bytes: usize, freed: &dyn Fn(usize)) {
        if self.capacity.swap(bytes, Relaxed) == bytes {
            return;
        }
        for shard in &self.shards {
            let mut fits = false;
            while !fits {
                let mut shard = shard.0.write();
                fits = shard.step_toward(bytes / self.shards.len());
                let bytes = shard.take_freed_bytes();
                drop(shard);
                freed(bytes);
            }
        }
    }
}

#[cfg(test)]
mod tests;
