//! Keys as filters see them.

/// Hashes a key with XXH3-64. The function is part of every filter's format.
#[inline]
pub fn hash_key(key: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key)
}

/// A key beside its hash, so that a lookup hashes once however many filters it asks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HashedKey<'a> {
    bytes: &'a [u8],
    hash: u64,
}

impl<'a> HashedKey<'a> {
    /// Hashes `bytes` with [`hash_key`].
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        let hash = hash_key(bytes);
        Self { bytes, hash }
    }

    /// The key itself.
    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The key's [`hash_key`].
    #[inline]
    pub fn hash(&self) -> u64 {
        self.hash
    }
}
