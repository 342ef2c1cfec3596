//! The caches of entries, blocks and index partitions, and what they know of the reads that memory saves.

mod blocks;
mod curve;
mod entries;
mod epoch;
mod fifo;
mod index;
mod record;
mod reuse;
mod stale;

// The model of `epoch` gives it the atomics of `loom` instead.
use std::sync::atomic;

pub(crate) use blocks::{BlockCache, BlockId, MAX_SHARED_BLOCK_BYTES, SampledBlock};
pub(crate) use curve::Curve;
pub(crate) use entries::{CacheView, EntryCache, Fill, Update};
pub(crate) use index::{IndexCache, Partitions};

/// Spreads the bits of `value`. It is fixed, so a simulation reads the same blocks everywhere.
#[inline]
fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
    let folded = (product >> 64) as u64 ^ product as u64;
    (folded ^ folded >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9).rotate_left(23)
}
