//! A cache-local Bloom filter, the baseline: all the bits of a key lie in one 64-byte block.

use crate::cpu::prefetch;
use crate::hashes::Hashes;
use crate::mix::{GOLDEN, mix, reduce, salt};
use crate::pool::Pool;
use crate::{BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, HashedKey};

const MAGIC: [u8; 2] = [0xf5, b'B'];
const VERSION: u8 = 1;
/// Magic, version, probes, keys, blocks and a check byte.
const HEADER_BYTES: usize = 13;
const BLOCK_BYTES: usize = 64;
const BLOCK_BITS: f64 = 512.0;
const MAX_PROBES: u8 = 24;
const MAX_BITS_PER_KEY: f64 = 64.0;

/// The policy `bloom`: a cache-local Bloom filter of up to 64 bits per key. It cannot narrow.
#[derive(Debug, Clone, Default)]
pub struct BloomPolicy {
    pool: Pool<Hashes>,
}

impl BloomPolicy {
    /// A policy whose filters take the bits per key that each [`BuildContext`] asks for.
    pub fn new() -> Self {
        Self::default()
    }
}

impl FilterPolicy for BloomPolicy {
    fn name(&self) -> &str {
        "bloom"
    }

    fn builder(&self, context: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        (context.bits_per_key > 0.0).then(|| {
            Box::new(BloomBuilder {
                bits_per_key: context.bits_per_key.min(MAX_BITS_PER_KEY),
                hashes: self.pool.take(),
                pool: self.pool.clone(),
            }) as _
        })
    }

    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        Ok(Box::new(BloomFilter::parse(&bytes)?))
    }
}

struct BloomBuilder {
    bits_per_key: f64,
    hashes: Hashes,
    pool: Pool<Hashes>,
}

impl FilterBuilder for BloomBuilder {
    fn add(&mut self, key: HashedKey<'_>) {
        self.hashes.push(key.hash());
    }

    fn finish(mut self: Box<Self>) -> Result<Vec<u8>, FilterError> {
        self.hashes.sort_distinct(1);
        let bytes = build(self.hashes.as_slice(), self.bits_per_key);
        self.hashes.clear();
        let scratch_bytes = self.hashes.memory_bytes();
        self.pool.give_back(self.hashes, scratch_bytes);
        bytes
    }
}

fn build(hashes: &[u64], bits_per_key: f64) -> Result<Vec<u8>, FilterError> {
    let keys = u32::try_from(hashes.len())
        .map_err(|_| FilterError::Build("a Bloom filter holds fewer than 2^32 keys".to_owned()))?;
    let budget = (f64::from(keys) * bits_per_key / 8.0) as usize;
    let blocks = (budget.saturating_sub(HEADER_BYTES) / BLOCK_BYTES).max(1) as u32;
    let load = f64::from(keys) / f64::from(blocks);
    let probes = (1..MAX_PROBES)
        .find(|&probes| expected_rate(load, probes) <= expected_rate(load, probes + 1))
        .unwrap_or(MAX_PROBES);

    let len = HEADER_BYTES + blocks as usize * BLOCK_BYTES;
    let mut bytes = Vec::with_capacity(len);
    bytes.extend(MAGIC);
    bytes.extend([VERSION, probes]);
    bytes.extend(keys.to_le_bytes());
    bytes.extend(blocks.to_le_bytes());
    bytes.push(parity(&bytes));
    bytes.resize(len, 0);
    let (all_blocks, _) = bytes[HEADER_BYTES..].as_chunks_mut::<BLOCK_BYTES>();
    for &mixed in hashes {
        let block = &mut all_blocks[block_of(mixed, blocks)];
        for bit in bits_of(mixed, probes) {
            block[bit / 8] |= 1 << (bit % 8);
        }
    }
    Ok(bytes)
}

#[repr(align(64))]
struct Block([u8; BLOCK_BYTES]);

struct BloomFilter {
    blocks: Box<[Block]>,
    keys: u32,
    probes: u8,
}

impl BloomFilter {
    fn parse(bytes: &[u8]) -> Result<Self, FilterError> {
        let Some((header, body)) = bytes.split_first_chunk::<HEADER_BYTES>() else {
            return Err(FilterError::malformed("shorter than a header"));
        };
        let [m0, m1, version, probes, k0, k1, k2, k3, b0, b1, b2, b3, _] = *header;
        if [m0, m1] != MAGIC {
            return Err(FilterError::malformed("not a Bloom filter"));
        }
        if version > VERSION {
            return Err(FilterError::UnsupportedVersion(version.into()));
        }
        if version != VERSION || parity(header) != 0 || !(1..=MAX_PROBES).contains(&probes) {
            return Err(FilterError::malformed("damaged header"));
        }
        let (blocks, rest) = body.as_chunks::<BLOCK_BYTES>();
        let stated_blocks = u32::from_le_bytes([b0, b1, b2, b3]) as usize;
        if blocks.is_empty() || blocks.len() != stated_blocks || !rest.is_empty() {
            return Err(FilterError::malformed("length differs from the header's"));
        }
        Ok(Self {
            blocks: blocks.iter().copied().map(Block).collect(),
            keys: u32::from_le_bytes([k0, k1, k2, k3]),
            probes,
        })
    }
}

impl Filter for BloomFilter {
    /// No early exit: a mispredicted branch costs more than the remaining probes, and would keep
    /// the cache misses of a batch from overlapping.
    #[inline]
    fn may_contain(&self, key: HashedKey<'_>) -> bool {
        let mixed = mix(key.hash(), salt(0));
        let Block(block) = &self.blocks[block_of(mixed, self.blocks.len() as u32)];
        let (words, _) = block.as_chunks::<8>();
        let bit = |bit: usize| u64::from_le_bytes(words[bit / 64]) >> (bit % 64);
        bits_of(mixed, self.probes).fold(1, |all, index| all & bit(index)) == 1
    }

    fn prefetch(&self, key: HashedKey<'_>) {
        let mixed = mix(key.hash(), salt(0));
        prefetch(&self.blocks, block_of(mixed, self.blocks.len() as u32));
    }

    fn memory_bytes(&self) -> usize {
        HEADER_BYTES + self.blocks.len() * BLOCK_BYTES
    }

    fn false_positive_rate(&self) -> Option<f64> {
        let load = f64::from(self.keys) / self.blocks.len() as f64;
        Some(expected_rate(load, self.probes))
    }
}

#[inline]
fn block_of(mixed: u64, blocks: u32) -> usize {
    reduce((mixed >> 32) as u32, blocks) as usize
}

#[inline]
fn bits_of(mut mixed: u64, probes: u8) -> impl Iterator<Item = usize> {
    (0..probes).map(move |_| {
        mixed = mixed.wrapping_mul(GOLDEN);
        (mixed >> 55) as usize
    })
}

fn parity(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |parity, byte| parity ^ byte)
}

/// The false-positive rate when blocks hold a Poisson number of keys with mean `load`.
///
/// It picks the number of probes, so it keeps to arithmetic that rounds alike on every machine.
fn expected_rate(load: f64, probes: u8) -> f64 {
    if load > BLOCK_BITS {
        return 1.0 - (0..load.min(1e5) as u32).fold(1.0, |clear, _| clear * stays_clear(probes));
    }
    let (mut weight, mut clear) = (1.0, 1.0);
    let (mut passing, mut total) = (0.0, 0.0);
    let one_key = stays_clear(probes);
    for keys in 1..2 * load as u32 + 40 {
        passing += weight * power(1.0 - clear, probes);
        total += weight;
        weight *= load / f64::from(keys);
        clear *= one_key;
    }
    passing / total
}

/// The chance that one key leaves a given bit of its block clear.
fn stays_clear(probes: u8) -> f64 {
    power(1.0 - 1.0 / BLOCK_BITS, probes)
}

fn power(base: f64, exponent: u8) -> f64 {
    (0..exponent).fold(1.0, |product, _| product * base)
}
