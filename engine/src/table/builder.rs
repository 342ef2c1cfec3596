//! Writes sorted entries as a table.

use bytes::Bytes;

use super::block_builder::BlockBuilder;
use super::compression::Compressor;
use super::filter_block::FilterBlockBuilder;
use super::format::BlockHandle;
use super::index::{add_index_entry, separator};
use super::options::TableOptions;
use super::output::BlockOutput;
use super::properties::TableProperties;
use super::scan_filters::{ScanFilterBuilders, write_properties};
use crate::entry::{Kind, Sequence, Trailer};
use crate::error::Result;
use crate::fs::OutputFile;
use crate::key::compare;
use crate::stamp::StampSummary;

const PARTITION_BYTES: usize = 4096;
/// However long its keys, a partition holds this many, so that the top index stays small.
const MIN_PARTITION_ENTRIES: usize = 16;

pub(crate) struct TableBuilder {
    output: BlockOutput,
    block_size: usize,
    block: BlockBuilder,
    /// The last block, if it holds one large value. It is indexed once the next key is known.
    unindexed: Option<BlockHandle>,
    partition: BlockBuilder,
    /// Finished index partitions with their last keys. They follow the data in the file.
    partitions: Vec<(Vec<u8>, Vec<u8>)>,
    filter: FilterBlockBuilder,
    scan_filters: ScanFilterBuilders,
    properties: TableProperties,
}

impl TableBuilder {
    pub(crate) fn new(file: OutputFile, options: &TableOptions) -> Self {
        Self {
            output: BlockOutput::new(
                file,
                options.fs.new_salt(),
                Compressor::new(options.compression, options.zstd_level),
            ),
            block_size: options.block_size,
            block: BlockBuilder::default(),
            unindexed: None,
            partition: BlockBuilder::default(),
            partitions: Vec::new(),
            filter: FilterBlockBuilder::new(options),
            scan_filters: ScanFilterBuilders::new(
                &options.scan_shapes,
                options.bits_per_cell.unwrap_or(options.context.bits_per_key),
            ),
            properties: TableProperties {
                compression: options.compression,
                min_sequence: Sequence::MAX,
                keyspace: options.keyspace.clone(),
                merge_operator: options.merge_operator.clone(),
                ..TableProperties::default()
            },
        }
    }

    /// The caller keeps the order: ascending keys, and the versions of one key newest first.
    #[inline]
    pub(crate) fn add(&mut self, key: &[u8], trailer: Trailer, value: &[u8]) -> Result<()> {
        if self.last_key().is_none_or(|last| compare(last, key).is_ne()) {
            self.filter.add(key);
            self.scan_filters.add(key);
        }
        // A value that fills a block gets its own, so that reads of its neighbours stay small.
        let is_large = value.len() >= self.block_size;
        if self.properties.entries == 0 {
            self.properties.smallest_key = Bytes::copy_from_slice(key);
        } else if is_large || self.unindexed.is_some() || self.block.len() >= self.block_size {
            self.finish_block(&separator(self.block.last_key(), key))?;
        }
        if is_large {
            let write = |pieces: &[&[u8]]| self.output.write_data(pieces);
            self.unindexed = Some(self.block.lone_entry(key, trailer, value, write)?);
        } else {
            self.block.add(key, trailer, value);
        }
        let properties = &mut self.properties;
        properties.entries += 1;
        properties.tombstones += u64::from(trailer.kind() == Kind::Delete);
        properties.stamps.add(trailer.kind(), value);
        properties.raw_key_bytes += key.len() as u64;
        properties.raw_value_bytes += value.len() as u64;
        properties.min_sequence = properties.min_sequence.min(trailer.sequence());
        properties.max_sequence = properties.max_sequence.max(trailer.sequence());
        Ok(())
    }

    #[inline]
    pub(crate) fn last_key(&self) -> Option<&[u8]> {
        (self.properties.entries > 0).then(|| self.block.last_key())
    }

    /// The size of the data so far.
    #[inline]
    pub(crate) fn data_bytes(&self) -> u64 {
        self.output.offset() + self.block.len() as u64
    }

    /// The keys, prefixes and cells that the builders of all the filters hold.
    #[inline]
    pub(crate) fn filter_keys(&self) -> u64 {
        self.filter.keys() + self.scan_filters.cells()
    }

    /// Writes the index, the filter, the properties and the footer, and syncs the file.
    pub(crate) fn finish(mut self) -> Result<TableProperties> {
        if let Some(last_key) = self.last_key().map(Bytes::copy_from_slice) {
            self.finish_block(&last_key)?;
            self.properties.largest_key = last_key;
            self.properties.data_bytes = self.output.offset();
            self.write_index()?;
        }
        if let Some(filter) = self.filter.finish(&mut self.properties) {
            self.properties.filter = self.output.write(&filter)?;
        }
        if self.properties.stamps.is_empty() {
            self.properties.stamps = StampSummary::default();
        }
        let Self { mut output, mut properties, scan_filters, .. } = self;
        let handle = write_properties(&mut output, &mut properties, scan_filters.finish())?;
        properties.file_bytes = output.finish(handle, properties.format_version())?;
        Ok(properties)
    }

    fn finish_block(&mut self, separator: &[u8]) -> Result<()> {
        let handle = match self.unindexed.take() {
            Some(handle) => handle,
            None => self.block.finish(|block| self.output.write_data(&[block]))?,
        };
        self.properties.data_blocks += 1;
        if self.partition.len() >= PARTITION_BYTES
            && self.partition.entries() >= MIN_PARTITION_ENTRIES
        {
            self.finish_partition();
        }
        add_index_entry(&mut self.partition, separator, handle);
        Ok(())
    }

    fn finish_partition(&mut self) {
        let last_key = self.partition.last_key().to_vec();
        self.partitions.push((last_key, self.partition.finish(<[u8]>::to_vec)));
    }

    fn write_index(&mut self) -> Result<()> {
        self.finish_partition();
        let mut top = BlockBuilder::default();
        for (last_key, partition) in &self.partitions {
            add_index_entry(&mut top, last_key, self.output.write(partition)?);
        }
        self.properties.top_index = top.finish(|top| self.output.write(top))?;
        self.properties.index_bytes = self.output.offset() - self.properties.data_bytes;
        Ok(())
    }
}
