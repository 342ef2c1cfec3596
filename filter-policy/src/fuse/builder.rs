//! The public builder.

use std::fmt;

use super::build::{self, Scratch};
use super::format::MAX_KEYS;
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

    /// Adds a key's hash, such as its [`hash_key`](crate::hash_key). Hashes may repeat.
    #[inline]
    pub fn add_hash(&mut self, hash: u64) {
        self.scratch.hashes.push(hash);
    }

    /// The hashes added since the last filter. Repeats count once if they came back to back.
    pub fn len(&self) -> usize {
        self.scratch.hashes.as_slice().len()
    }

    /// Whether no hash was added since the last filter.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the filter's bytes, and leaves the builder empty.
    ///
    /// # Errors
    /// If there are more than 2^30 distinct hashes.
    pub fn finish(&mut self) -> Result<Vec<u8>, FilterError> {
        self.scratch.build(self.kind, self.size)
    }

    /// About how many bytes a filter of `keys` distinct keys takes. It takes constant time.
    pub fn estimate_bytes(&self, keys: usize) -> usize {
        let keys = keys.min(MAX_KEYS as usize) as u32;
        let shape = self.size.apply(build::first_shape(self.kind, keys));
        usize::try_from(shape.total_bytes()).unwrap_or(usize::MAX)
    }

    /// About how many distinct keys a filter of `bytes` holds: a count whose
    /// [`estimate_bytes`](Self::estimate_bytes) is within `bytes` while the next is not, or 0.
    pub fn estimate_keys(&self, bytes: usize) -> usize {
        let (mut fits, mut too_many) = (0, MAX_KEYS as usize + 1);
        while too_many - fits > 1 {
            let middle = fits.midpoint(too_many);
            if self.estimate_bytes(middle) <= bytes {
                fits = middle;
            } else {
                too_many = middle;
            }
        }
        fits
    }
}

impl fmt::Debug for FuseBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FuseBuilder")
            .field("kind", &self.kind)
            .field("size", &self.size)
            .field("len", &self.len())
            .finish()
    }
}
