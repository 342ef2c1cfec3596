//! The memtable: recent writes, sorted, in memory.

mod cursor;
mod search;
mod skiplist;
mod table;
#[cfg(test)]
mod tests;

use std::sync::atomic;

/// Zeroed by the allocator, so pages that are never written cost no memory.
fn zeroed_words(count: usize) -> Option<Box<[atomic::AtomicU64]>> {
    bytemuck::try_zeroed_slice_box(count).ok()
}

pub(crate) use cursor::MemtableCursor;
pub(crate) use table::Memtable;
