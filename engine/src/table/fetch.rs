//! Reads the blocks of many lookups together, before the lookups run.

use bytes::Bytes;

use super::file::{CacheUse, Table};
use super::lookup::{LastBlock, Place};
use crate::counters::LevelCounters;
use crate::entry::Sequence;
use crate::error::Result;
use crate::fs::BatchRead;

/// A larger block is read by its lookup, so that a batch takes little memory.
const MAX_FETCHED_BYTES: u64 = 64 << 10;
/// The page cache often has the blocks, and then a batch of fewer reads is no faster.
const MIN_BUFFERED_READS: usize = 4;

/// What is known of each lookup before it runs.
#[derive(Default)]
pub(crate) struct Fetched(Vec<(Option<Place>, Option<Bytes>)>);

impl Fetched {
    /// At most [`MAX_BATCH_READS`](crate::fs::MAX_BATCH_READS) lookups, with those of one block together.
    pub(crate) fn for_lookups<'a>(
        lookups: impl ExactSizeIterator<Item = (&'a Table, &'a [u8], &'a LevelCounters)> + Clone,
        read_at: Sequence,
        cache_use: CacheUse,
    ) -> Result<Self> {
        let Some((first, ..)) = lookups.clone().next() else { return Ok(Self::default()) };
        let files = &first.caches().files;
        let least = if files.is_direct() { 2 } else { MIN_BUFFERED_READS };
        if lookups.len() < least || !files.batches().is_enabled() {
            return Ok(Self::default());
        }
        let (mut known, mut reads, mut readers, mut last) =
            (Vec::with_capacity(lookups.len()), Vec::new(), Vec::new(), None);
        for (table, key, counters) in lookups {
            // A lookup reads nothing of a table that is newer than its reader.
            let is_visible = table.min_sequence() <= read_at;
            let place = if is_visible { table.place_of(key, cache_use, counters)? } else { None };
            let handle = place.map(|place| place.handle).filter(|it| it.len <= MAX_FETCHED_BYTES);
            let block = handle.map(|handle| (std::ptr::from_ref(table), handle));
            if let Some(handle) = handle.filter(|_| std::mem::replace(&mut last, block) != block)
                && let Some(file) = table.file_to_fetch(handle)
            {
                reads.push(BatchRead { file, offset: handle.offset, len: handle.len as usize });
                readers.push(known.len());
            }
            known.push((place, None));
        }
        let blocks = (reads.len() >= least).then(|| files.batches().read(&reads)).flatten();
        for (reader, bytes) in readers.into_iter().zip(blocks.into_iter().flatten()) {
            known[reader].1 = bytes;
        }
        Ok(Self(known))
    }

    /// Hands what is known of lookup `index` to the lookup that takes `last` next.
    #[inline]
    pub(crate) fn prepare(&mut self, index: usize, last: &mut LastBlock) {
        let (place, bytes) = self.0.get_mut(index).map(std::mem::take).unwrap_or_default();
        last.expect(place, bytes);
    }
}
