//! Decides which memtables to seal and which to grow, so that a write has room.
//!
//! A memtable takes its whole capacity from the start. So a keyspace begins with a small one, which
//! is copied into a larger one as it fills, and only a busy keyspace begins with one of full size.

use std::collections::BTreeSet;

use super::memtables::{ActiveMemtables, Share};
use crate::entry::KeyspaceId;
use crate::memory::MemoryLimits;

const FIRST_CAPACITY: usize = 4 << 10;

/// The memtables that must go before those of `shares` can have room: the full ones, and then the
/// largest for as long as memory is short.
pub(super) fn to_seal(
    memtables: &ActiveMemtables,
    shares: &[Share<'_>],
    limits: &MemoryLimits,
    keyspaces: usize,
) -> BTreeSet<KeyspaceId> {
    let (mut sealed, mut needed) = (BTreeSet::new(), memtables.capacity());
    for share in shares.iter().filter(|share| !memtables.has_room(share)) {
        let active = memtables.get(share.tree.id());
        let held = active.map_or(0, |memtable| memtable.bytes());
        let is_full = active.is_some() && held + share.cost > limits.memtable_bytes();
        sealed.extend(is_full.then_some(share.tree.id()));
        needed += capacity_for(if is_full { 0 } else { held }, share.cost, limits, keyspaces);
        needed -= active.map_or(0, |memtable| memtable.capacity());
    }
    let mut largest = memtables.by_capacity();
    while needed > limits.active_bytes()
        && let Some((capacity, id)) = largest.next()
    {
        needed = needed.saturating_sub(if sealed.insert(id) { capacity } else { 0 });
    }
    sealed
}

/// The capacity of a memtable that takes over `held` bytes, and then `cost` more.
pub(super) fn capacity_for(
    held: usize,
    cost: usize,
    limits: &MemoryLimits,
    keyspaces: usize,
) -> usize {
    let least = limits.least_memtable_bytes(keyspaces);
    // Where all keyspaces can have large memtables, fewer copies matter more than a tight fit.
    let growth = if 2 * least >= limits.memtable_bytes() { 8 } else { 2 };
    (growth * held).clamp(least.min(FIRST_CAPACITY), limits.memtable_bytes()).max(held + cost)
}
