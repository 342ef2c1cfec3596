//! An open table, and the reading of its blocks.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use bytes::Bytes;

use super::block::{Block, Malformed};
use super::caches::TableCaches;
use super::format::{BlockHandle, FOOTER_BYTES, Footer, block_checksum, unseal_block};
use super::index::Index;
use super::properties::{FIELDS_CHECKSUM, TableProperties};
use crate::cache::{BlockId, Partitions, SampledBlock};
use crate::counters::LevelCounters;
use crate::entry::{Sequence, Trailer};
use crate::error::{Error, Result};
use crate::fs::InputFile;
use crate::pool::Slot;
use crate::read_counts::{Cause, ReadCount};
use crate::reservation::Reservation;

/// About what the store keeps for an open table, and for each place of one of its partitions.
const TABLE_BYTES: usize = 2048;
const PARTITION_PLACE_BYTES: usize = 80;

/// The first property of a table with scan filters: its tag, its length, and two `u32`.
const LEAD_BYTES: usize = 10;
/// The fields fit in this much, unless the first and last keys are long.
const FIRST_READ_BYTES: u64 = 4096;

/// Whether a read may take blocks from the cache, and leave blocks in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CacheUse {
    Fill,
    ReadOnly,
    Bypass,
}

pub(crate) struct Table {
    pub(crate) path: PathBuf,
    pub(crate) properties: TableProperties,
    pub(crate) footer: Footer,
    /// An ingested table's entries are stored with sequence 0, and all read as this one.
    pub(crate) ingested_at: Option<Sequence>,
    pub(crate) top_index: Index,
    /// Unique among the tables that share `caches`.
    number: u64,
    caches: Arc<TableCaches>,
    file: Arc<Slot<InputFile>>,
    partitions: Partitions<Index>,
    memory: Reservation,
}

impl Table {
    pub(crate) fn open(caches: &Arc<TableCaches>, path: &Path, number: u64) -> Result<Self> {
        let slot = Slot::empty();
        let file = caches.files.open(&slot, path)?;
        let size = file.size()?;
        let footer_offset = size.saturating_sub(FOOTER_BYTES as u64);
        let footer = file.read(footer_offset, size - footer_offset)?;
        caches.reads.add(Cause::Other, ReadCount::one(size - footer_offset));
        let footer = Footer::decode(&footer, path, footer_offset)?;
        let mut table = Self {
            path: path.to_owned(),
            properties: TableProperties::default(),
            footer,
            ingested_at: None,
            top_index: Index::default(),
            number,
            caches: caches.clone(),
            file: slot,
            partitions: caches.indexes.add_table(number, std::iter::empty()),
            memory: Reservation::default(),
        };
        table.properties.file_bytes = size;
        table.properties = table.read_properties()?;
        if table.properties.entries > 0 {
            table.top_index = table.read_index(table.properties.top_index, Cause::Other)?;
        }
        let (top, properties) = (&table.top_index, &table.properties);
        table.partitions =
            caches.indexes.add_table(number, (0..top.len()).map(|at| top.handle(at).len));
        let keys = properties.smallest_key.len() + properties.largest_key.len();
        let index = top.memory_bytes() + top.len() * PARTITION_PLACE_BYTES;
        table.memory = caches.open_tables.reserve(TABLE_BYTES + keys + index);
        Ok(table)
    }

    /// Reads the properties, and none of the scan filters that follow them.
    fn read_properties(&self) -> Result<TableProperties> {
        let (handle, salt) = (self.footer.properties, self.footer.salt);
        let first = self
            .read(BlockHandle { len: handle.len.min(FIRST_READ_BYTES), ..handle }, Cause::Other)?;
        let up_to = |len: u64, first: Vec<u8>| match len <= first.len() as u64 {
            true => Ok(first),
            false => self.read(BlockHandle { len: len.min(handle.len), ..handle }, Cause::Other),
        };
        let decode = |fields: &[u8]| {
            TableProperties::decode(fields, self.properties.file_bytes)
                .ok_or_else(|| self.malformed(handle))
        };
        let Some(&[FIELDS_CHECKSUM, 8, a, b, c, d, ref sum @ ..]) =
            first.first_chunk::<LEAD_BYTES>()
        else {
            let stored = up_to(handle.len, first)?.into();
            return decode(&unseal_block(stored, &self.path, salt, handle.offset)?);
        };
        let (len, sum) = (u32::from_le_bytes([a, b, c, d]), u32::from_le_bytes(*sum));
        let stored = up_to(LEAD_BYTES as u64 + u64::from(len), first)?;
        match stored[LEAD_BYTES..].get(..len as usize) {
            Some(fields) if block_checksum(fields, salt, handle.offset) == sum => decode(fields),
            _ => Err(Error::corruption(&self.path, handle.offset, "the block fails its checksum")),
        }
    }

    pub(crate) fn min_sequence(&self) -> Sequence {
        self.ingested_at.unwrap_or(self.properties.min_sequence)
    }

    pub(crate) fn max_sequence(&self) -> Sequence {
        self.ingested_at.unwrap_or(self.properties.max_sequence)
    }

    #[inline]
    pub(super) fn effective_trailer(&self, stored: Trailer) -> Trailer {
        self.ingested_at.map_or(stored, |sequence| stored.with_sequence(sequence))
    }

    #[cold]
    pub(crate) fn malformed(&self, block: BlockHandle) -> Error {
        Error::corruption(&self.path, block.offset, "the block does not parse")
    }

    /// Reads bytes as they are stored.
    pub(crate) fn read(&self, handle: BlockHandle, cause: Cause) -> Result<Vec<u8>> {
        self.count(cause, ReadCount::one(handle.len));
        self.read_uncounted(handle)
    }

    #[inline]
    pub(super) fn count(&self, cause: Cause, reads: ReadCount) {
        self.caches.reads.add(cause, reads);
    }

    /// For a read whose cause shows only afterwards.
    pub(super) fn read_uncounted(&self, handle: BlockHandle) -> Result<Vec<u8>> {
        self.with_file(handle, |file| file.read(handle.offset, handle.len))
    }

    /// Lends the file, to read `handle`. It reopens a file that the pool has closed.
    #[inline]
    pub(super) fn with_file<T>(
        &self,
        handle: BlockHandle,
        read: impl FnOnce(&Arc<InputFile>) -> Result<T>,
    ) -> Result<T> {
        if handle.end() > self.properties.file_bytes {
            return Err(Error::corruption(
                &self.path,
                handle.offset,
                "the block lies outside the file",
            ));
        }
        match &*self.file.get() {
            Some(file) => read(&file.value),
            None => read(&self.reopen()?),
        }
    }

    #[cold]
    fn reopen(&self) -> Result<Arc<InputFile>> {
        if self.caches.closed.load(Acquire) {
            return Err(Error::Closed);
        }
        if self.caches.is_following.load(Acquire) {
            let file =
                self.caches.files.open_if(&self.file, &self.path, |file| self.is_in(file))?;
            return file.ok_or_else(|| Error::OutOfDate { path: self.path.clone() });
        }
        self.caches.files.open(&self.file, &self.path).map_err(Error::missing_is_corruption)
    }

    pub(super) fn caches(&self) -> &TableCaches {
        &self.caches
    }

    /// The file, if a read of the data block `handle` would go to it and need not open it.
    pub(super) fn file_to_fetch(&self, handle: BlockHandle) -> Option<Arc<InputFile>> {
        let (cache, id) =
            (&self.caches.blocks, BlockId { table: self.number, offset: handle.offset });
        let is_cached = cache.is_enabled() && cache.peek(id).is_some();
        let file = self.file.get();
        file.as_ref()
            .filter(|_| !is_cached && handle.end() <= self.properties.file_bytes)
            .map(|it| it.value.clone())
    }

    /// Whether a file is this table, by the salt in its footer.
    fn is_in(&self, file: &InputFile) -> Result<bool> {
        let offset = self.properties.file_bytes - FOOTER_BYTES as u64;
        Ok(file.size()? == self.properties.file_bytes
            && Footer::decode(&file.read(offset, FOOTER_BYTES as u64)?, &self.path, offset)
                .is_ok_and(|footer| footer.salt == self.footer.salt))
    }

    /// Reads, checks and decompresses one block.
    pub(crate) fn read_block(&self, handle: BlockHandle, cause: Cause) -> Result<Bytes> {
        unseal_block(self.read(handle, cause)?.into(), &self.path, self.footer.salt, handle.offset)
    }

    pub(crate) fn read_index(&self, handle: BlockHandle, cause: Cause) -> Result<Index> {
        Index::parse(self.read_block(handle, cause)?).map_err(|Malformed| self.malformed(handle))
    }

    /// Lends index partition `number` to `consult`, from the cache or the file.
    #[inline]
    pub(super) fn with_partition<T>(
        &self,
        number: usize,
        cache_use: CacheUse,
        counters: &LevelCounters,
        consult: impl FnOnce(&Arc<Index>) -> T,
    ) -> Result<T> {
        if let Some(cached) = &*self.partitions.get(number) {
            counters.index_cache_hits.add(1);
            return Ok(consult(&cached.value));
        }
        counters.index_blocks_read.add(1);
        Ok(consult(&self.load_partition(number, cache_use)?))
    }

    /// The block of partition `number` that may hold `key`, and whether its separator is `key`.
    #[inline]
    pub(super) fn locate(
        &self,
        number: usize,
        key: &[u8],
        cache_use: CacheUse,
        counters: &LevelCounters,
    ) -> Result<Option<(BlockHandle, bool)>> {
        if let Some(cached) = &*self.partitions.get(number) {
            counters.index_cache_hits.add(1);
            return Ok(cached.value.locate(key));
        }
        counters.index_blocks_read.add(1);
        let handle = self.top_index.handle(number);
        // A read that must not evict anything may still use room that is free.
        let indexes = &self.caches.indexes;
        let may_evict = cache_use == CacheUse::Fill && indexes.capacity() > 0;
        if may_evict || indexes.has_room_for(handle.len as usize) {
            return Ok(self.load_partition(number, cache_use)?.locate(key));
        }
        // Loading a partition costs many searches, so one that will not be kept is not loaded.
        Index::locate_in_stored(self.read_block(handle, Cause::Index)?, key)
            .map_err(|Malformed| self.malformed(handle))
    }

    fn load_partition(&self, number: usize, cache_use: CacheUse) -> Result<Arc<Index>> {
        let cause = if cache_use == CacheUse::Bypass { Cause::Compaction } else { Cause::Index };
        let index = Arc::new(self.read_index(self.top_index.handle(number), cause)?);
        let may_evict = cache_use == CacheUse::Fill;
        self.partitions.insert(number, index.clone(), index.memory_bytes(), may_evict);
        Ok(index)
    }

    /// Fills free room in the index cache. A failure is left for the read that needs the partition.
    pub(crate) fn preload_index(&self) {
        for number in (0..self.top_index.len()).filter(|&number| !self.partitions.holds(number)) {
            let has_room =
                self.caches.indexes.has_room_for(self.top_index.handle(number).len as usize);
            if !has_room || self.load_partition(number, CacheUse::ReadOnly).is_err() {
                return;
            }
        }
    }

    /// A data block from the cache, or else from the stored bytes that `read` gives.
    #[inline]
    pub(super) fn data_block(
        &self,
        handle: BlockHandle,
        cache_use: CacheUse,
        counters: &LevelCounters,
        read: impl FnOnce() -> Result<Bytes>,
    ) -> Result<Block> {
        let (cache, id) =
            (&self.caches.blocks, BlockId { table: self.number, offset: handle.offset });
        let cache_use = if cache.is_enabled() { cache_use } else { CacheUse::Bypass };
        let cached = match cache_use {
            CacheUse::Fill => cache.get(id),
            CacheUse::ReadOnly => cache.peek(id),
            CacheUse::Bypass => None,
        };
        let bytes = if let Some(bytes) = cached {
            counters.data_cache_hits.add(1);
            bytes
        } else {
            counters.blocks_read.add(1);
            counters.bytes_read.add(handle.len);
            let bytes = unseal_block(read()?, &self.path, self.footer.salt, handle.offset)?;
            if cache_use == CacheUse::Fill {
                cache.insert(id, &bytes);
            }
            bytes
        };
        Block::parse(bytes).map_err(|Malformed| self.malformed(handle))
    }

    /// `Some` if the cache follows the reuse of the block at `offset`.
    #[inline]
    pub(super) fn sampled(&self, offset: u64, block: &Block) -> Option<SampledBlock> {
        self.caches.blocks.sampled(BlockId { table: self.number, offset }, block.len())
    }
}
