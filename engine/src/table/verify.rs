//! Checks every byte of a table, and that its parts agree.

use std::ops::Bound::Included;

use fusekv_filter::{FilterPolicy, HashedKey, ScanAnswer, ScanRange};

use super::block::{Block, BlockCursor, Found, Malformed};
use super::file::Table;
use super::filter_block::{FilterScope, may_contain, read_filter};
use super::format::BlockHandle;
use super::index::Index;
use super::scan_filters::read_scan_filter;
use crate::entry::{Kind, Sequence};
use crate::error::{Error, Result};
use crate::prefix::{PrefixExtractor, prefix_to_probe};
use crate::read_counts::Cause;
use crate::stamp::StampSummary;

impl Table {
    /// Without the table's policy or extractor, the filter's checksum is all that can be checked.
    pub(crate) fn verify(
        &self,
        policy: Option<&dyn FilterPolicy>,
        extractor: Option<&dyn PrefixExtractor>,
    ) -> Result<()> {
        let properties = &self.properties;
        let filter = policy.map(|policy| read_filter(self, policy)).transpose()?;
        let scope = FilterScope::new(properties, extractor);
        let scan_filters = properties.scan_filters.iter().map(|it| read_scan_filter(self, it));
        let scan_filters = scan_filters.collect::<Result<Vec<_>>>()?;
        let passes_filter = |key: &[u8]| {
            let range = || ScanRange::new(Included(key), Included(key));
            if scan_filters.iter().any(|filter| filter.ask(&range()) == ScanAnswer::Empty) {
                return false;
            }
            let Some(filter) = filter.as_deref() else { return true };
            let prefix =
                extractor.filter(|_| scope.prefixes).and_then(|used| prefix_to_probe(used, key));
            let probes = [scope.whole_keys.then_some(key), prefix];
            probes.into_iter().flatten().all(|probe| may_contain(filter, HashedKey::new(probe)))
        };

        let mut walk = Walk::new(self);
        for number in 0..self.top_index.len() {
            let handle = self.top_index.handle(number);
            let partition = self.read_index(handle, Cause::Other)?;
            let last_separator =
                partition.len().checked_sub(1).map(|last| partition.separator(last));
            if last_separator != Some(self.top_index.separator(number)) {
                return Err(walk.damaged(handle, "the partition disagrees with the top index"));
            }
            for position in 0..partition.len() {
                walk.check_entries(&partition, position, &passes_filter)?;
            }
        }
        let partitions = (0..self.top_index.len()).map(|number| self.top_index.handle(number));
        for handle in
            partitions.chain([properties.top_index, properties.filter, self.footer.properties])
        {
            if handle.len > 0 {
                walk.read_next(handle)?;
            }
        }
        walk.check_totals()
    }
}

/// A pass over a table's blocks in file order.
struct Walk<'a> {
    table: &'a Table,
    offset: u64,
    entries: u64,
    tombstones: u64,
    stamps: StampSummary,
    last_key: Vec<u8>,
    last_sequence: Sequence,
    last_separator: Vec<u8>,
}

impl<'a> Walk<'a> {
    fn new(table: &'a Table) -> Self {
        Self {
            table,
            offset: 0,
            entries: 0,
            tombstones: 0,
            stamps: StampSummary::default(),
            last_key: Vec::new(),
            last_sequence: 0,
            last_separator: Vec::new(),
        }
    }

    fn damaged(&self, block: BlockHandle, reason: &str) -> Error {
        Error::corruption(&self.table.path, block.offset, reason)
    }

    /// Each block must start where the last one ended, so that no byte goes unchecked.
    fn read_next(&mut self, handle: BlockHandle) -> Result<bytes::Bytes> {
        if handle.offset != self.offset {
            return Err(self.damaged(handle, "the block does not follow the one before"));
        }
        self.offset = handle.end();
        self.table.read_block(handle, Cause::Other)
    }

    fn check_entries(
        &mut self,
        index: &Index,
        position: usize,
        passes_filter: &impl Fn(&[u8]) -> bool,
    ) -> Result<()> {
        let (table, handle) = (self.table, index.handle(position));
        let properties = &table.properties;
        let malformed = |Malformed| table.malformed(handle);
        let separator = index.separator(position);
        let block = Block::parse(self.read_next(handle)?).map_err(malformed)?;
        let mut cursor = BlockCursor::default();
        cursor.reset(block.clone());
        while cursor.advance().map_err(malformed)? {
            let (key, sequence) = (cursor.key(), cursor.trailer().sequence());
            let is_older_version = *key == *self.last_key && sequence < self.last_sequence;
            let is_in_order = match self.entries {
                0 => *key == properties.smallest_key,
                _ => is_older_version || *key > *self.last_key,
            };
            let is_indexed = *key <= *separator
                && (handle.offset == 0 || is_older_version || *key > *self.last_separator);
            let found = block.find(key, sequence).map_err(malformed)?;
            if !is_in_order {
                return Err(self.damaged(handle, "the keys are out of order"));
            } else if !is_indexed
                || !matches!(found, Found::Entry(trailer, _) if trailer == cursor.trailer())
            {
                return Err(self.damaged(handle, "a search would not find one of the block's keys"));
            } else if !(properties.min_sequence..=properties.max_sequence).contains(&sequence) {
                return Err(self.damaged(handle, "an entry's sequence number is out of range"));
            } else if !passes_filter(key) {
                return Err(
                    self.damaged(properties.filter, "the filter rejects a key of its table")
                );
            }
            key.clone_into(&mut self.last_key);
            self.last_sequence = sequence;
            self.entries += 1;
            self.stamps.add(cursor.trailer().kind(), cursor.value());
            self.tombstones += u64::from(cursor.trailer().kind() == Kind::Delete);
        }
        self.last_separator = separator;
        Ok(())
    }

    fn check_totals(&self) -> Result<()> {
        let (properties, footer) = (&self.table.properties, self.table.footer);
        let counts_agree =
            (self.entries, self.tombstones) == (properties.entries, properties.tombstones);
        let stamps = if self.stamps.is_empty() { StampSummary::default() } else { self.stamps };
        if !counts_agree || stamps != properties.stamps || self.last_key != properties.largest_key {
            return Err(self.damaged(footer.properties, "the properties disagree with the entries"));
        }
        Ok(())
    }
}
