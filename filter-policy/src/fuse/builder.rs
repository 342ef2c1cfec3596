//! The public builder.

use std::fmt;

use super::build::Scratch;
use super::{FilterSize, FuseKind};
use crate::FilterError;

/// Builds fuse filters from hashes, one filter after another on the same scratch memory.
///
/// The bytes depend only on the set of hashes, the kind and the size: not on order, repeats or
/// the machine. Scratch takes at most 2 MiB plus, for each hash added, 10 bytes for a ring and 20
/// for the other kinds. It is freed when the builder is dropped.
pub struct FuseBuilder {
    kind: FuseKind,
    size: FilterSize,
    scratch: Scratch,
}

impl FuseBuilder {
    /// An empty builder.
    ///
    /// # Errors
    /// If `size` is out of range.
    pub fn new(kind: FuseKind, size: FilterSize) -> Result<Self, FilterError> {
        Ok(Self { kind, size: size.check()?, scratch: Scratch::default() })
    }

    /// Builds on up to this many threads, the caller's included. The bytes are the same.
    ///
    /// A ring's shards are solved side by side, and the other kinds only sort that way. Each thread
    /// gets at least 16,384 keys. It takes 2 MiB more for each thread, and 4 bytes for each hash.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.scratch.extra_threads = threads.saturating_sub(1);
        self
    }

    /// Adds a key's hash, such as its [`hash_key`](crate::hash_key). Hashes may repeat.
    #[inline]
    pub fn add_hash(&mut self, hash: u64) {
        self.scratch.hashes.push(hash);
    }

    /// Returns the filter's bytes, and leaves the builder empty.
    ///
    /// # Errors
    /// If there are more than 2^30 distinct hashes.
    pub fn finish(&mut self) -> Result<Vec<u8>, FilterError> {
        self.scratch.build(self.kind, self.size)
    }
}

impl fmt::Debug for FuseBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FuseBuilder")
            .field("kind", &self.kind)
            .field("size", &self.size)
            .field("hashes", &self.scratch.hashes.as_slice().len())
            .finish()
    }
}
