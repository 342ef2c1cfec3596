//! Keys and values that can be made again from a number, so that every answer can be checked.

use crate::random::mix;
use anyhow::{Result, ensure};

/// Every key.
pub type Key = [u8; 16];
/// A value of the usual size.
pub type Value = [u8; 100];

/// A key and such a value.
pub const ENTRY_BYTES: u64 = (size_of::<Key>() + size_of::<Value>()) as u64;

/// The first half of a key. Its lowest two bits keep the three kinds of key apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(u64);

const KIND_BITS: u64 = 0b11;
const ABSENT: u64 = 1;
const INSERTED: u64 = 2;

impl Id {
    /// A key that is never written.
    #[inline]
    pub fn absent(seed: u64) -> Self {
        Self(mix(seed) & !KIND_BITS | ABSENT)
    }

    /// The key that is inserted `ordinal`th after the load.
    pub fn inserted(ordinal: u64) -> Self {
        Self(mix(!ordinal) & !KIND_BITS | INSERTED)
    }

    /// Whether this is an [`inserted`](Self::inserted) key.
    pub fn is_inserted(self) -> bool {
        self.0 & KIND_BITS == INSERTED
    }

    /// The id of a key that was read from a store.
    #[inline]
    pub fn of(key: &[u8]) -> Result<Self> {
        let id = Self(key.first_chunk().map_or(0, |id| u64::from_be_bytes(*id)));
        ensure!(key == id.key(), "found the unknown key {key:02x?}");
        Ok(id)
    }

    /// The whole key.
    #[inline]
    pub fn key(self) -> Key {
        (u128::from(self.0) << 64 | u128::from(mix(self.0))).to_be_bytes()
    }

    /// The value after `version` overwrites. Like `db_bench`'s, it compresses to about half.
    #[inline]
    pub fn value(self, version: u8) -> Value {
        let seed = mix(self.0 ^ u64::from(version) << 32) | 1;
        let mut value = [0; 100];
        let mut word = seed;
        for chunk in value[..56].chunks_exact_mut(8) {
            chunk.copy_from_slice(&word.to_le_bytes());
            word = word.wrapping_mul(seed).rotate_left(23);
        }
        value.copy_within(..50, 50);
        value
    }

    /// The same value, cut or repeated to `bytes`.
    pub fn sized_value(self, version: u8, bytes: usize) -> Vec<u8> {
        let mut value = self.value(version).repeat(bytes.div_ceil(size_of::<Value>()));
        value.truncate(bytes);
        value
    }

    /// Fails unless `found` is this key's value at `version`, or both are `None`.
    #[inline]
    pub fn check(self, version: Option<u8>, found: Option<&[u8]>) -> Result<()> {
        let right = match (version, found) {
            (Some(version), Some(found)) => found == self.value(version),
            (version, found) => version.is_none() && found.is_none(),
        };
        ensure!(right, "key {:02x?}: expected version {version:?}, found {found:02x?}", self.key());
        Ok(())
    }
}

/// The keys of the load. Each lies at a random place in its own slice of the key range, so the
/// keys are uniform and their order is known without sorting.
#[derive(Debug, Clone, Copy)]
pub struct Loaded {
    /// How many there are.
    pub count: u64,
    slice: u64,
}

impl Loaded {
    /// A load of `count` keys.
    pub fn new(count: u64) -> Self {
        let slice = (u64::MAX / count) & !KIND_BITS;
        Self { count, slice }
    }

    /// The key with `rank` smaller ones.
    #[inline]
    pub fn id(self, rank: u64) -> Id {
        Id((rank * self.slice + scaled(mix(rank), self.slice)) & !KIND_BITS)
    }

    /// A uniform choice among the keys.
    pub fn any_rank(self, seed: u64) -> u64 {
        scaled(mix(seed), self.count)
    }
}

fn scaled(random: u64, bound: u64) -> u64 {
    ((u128::from(random) * u128::from(bound)) >> 64) as u64
}
