//! A point read in one table, after its filter has said "maybe".

use bytes::Bytes;

use super::block::{Block, Found, Malformed};
use super::file::{CacheUse, Table};
use crate::counters::LevelCounters;
use crate::entry::{Sequence, Trailer};
use crate::error::Result;

pub(crate) enum Lookup {
    Entry(Trailer, Bytes),
    /// The table has the key, but only in versions newer than the reader.
    Newer,
    Absent,
}

/// The block of the previous lookup in the same table, so that neighbours share one read.
#[derive(Default)]
pub(crate) struct LastBlock(Option<(u64, Block)>);

impl Table {
    /// The newest version of `key` at or before `read_at`.
    pub(crate) fn lookup(
        &self,
        key: &[u8],
        read_at: Sequence,
        cache_use: CacheUse,
        counters: &LevelCounters,
        last: &mut LastBlock,
    ) -> Result<Lookup> {
        if self.min_sequence() > read_at {
            return Ok(Lookup::Newer);
        }
        let mut outcome = Lookup::Absent;
        for partition in self.top_index.separators.search(key).0..self.top_index.len() {
            for skipped in 0.. {
                let located = self.with_partition(partition, cache_use, counters, |index| {
                    let (first, ends_with_key) = index.separators.search(key);
                    let position = first + skipped;
                    (position < index.len()).then(|| (index.handle(position), ends_with_key))
                })?;
                let Some((handle, ends_with_key)) = located else { break };
                let block = match &mut last.0 {
                    Some((offset, block)) if *offset == handle.offset => block,
                    other => {
                        let read = |_| Ok(self.read(handle)?.into());
                        let block = self.data_block(handle, cache_use, counters, read)?;
                        &other.insert((handle.offset, block)).1
                    }
                };
                match block.find(key, read_at).map_err(|Malformed| self.malformed(handle))? {
                    Found::Entry(trailer, value) => {
                        return Ok(Lookup::Entry(
                            self.effective_trailer(trailer),
                            block.value(value),
                        ));
                    }
                    // Older versions may go on in the next block.
                    Found::Newer if ends_with_key => outcome = Lookup::Newer,
                    Found::Newer => return Ok(Lookup::Newer),
                    Found::Nothing => return Ok(outcome),
                }
            }
        }
        Ok(outcome)
    }
}
