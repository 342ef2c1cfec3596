//! A table that is part of a tree.

use std::sync::Arc;

use fusekv_filter::ScanShape;
use parking_lot::Mutex;

use super::change::TableRecord;
use super::held_filter::HeldFilter;
use super::scan_filter::TableScanFilter;
use super::traffic::Traffic;
use crate::clock::{Millis, NEVER};
use crate::entry::Sequence;
use crate::error::{Error, Result};
use crate::fs::{Folder, StoreFile};
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::table::format::FOOTER_BYTES;
use crate::table::{FilterState, TableProperties};

pub(crate) struct LiveTable {
    pub(crate) number: u64,
    pub(crate) file: Arc<Table>,
    /// See [`TableRecord::purged`].
    pub(crate) purged: Sequence,
    pub(crate) traffic: Traffic,
    /// Reads never take this lock: they use the copy in their super-version.
    filter: Mutex<HeldFilter>,
    /// One for each shape of its keyspace, in the order to ask them.
    scan_filters: Mutex<Arc<[Arc<TableScanFilter>]>>,
}

impl LiveTable {
    pub(crate) fn new(number: u64, file: Table, purged: Sequence) -> Arc<Self> {
        let state = FilterState::before_loading(&file.properties);
        let filter = Mutex::new(HeldFilter { state, ..HeldFilter::default() });
        let (traffic, scan_filters) = Default::default();
        Arc::new(Self { number, file: Arc::new(file), purged, traffic, filter, scan_filters })
    }

    /// Opens the file that `record` names, and checks that it is the one that was recorded.
    /// No other table in `caches` may ever be `cached_as` the same number.
    pub(crate) fn open(
        folder: &Folder,
        caches: &Arc<TableCaches>,
        record: &TableRecord,
        cached_as: u64,
    ) -> Result<Arc<Self>> {
        let path = folder.path_of(StoreFile::Table(record.number));
        let mut file =
            Table::open(caches, &path, cached_as).map_err(Error::missing_is_corruption)?;
        file.ingested_at = record.ingested_at;
        let table = Self::new(record.number, file, record.purged);
        if table.record(record.level) != *record {
            let footer = table.properties().file_bytes.saturating_sub(FOOTER_BYTES as u64);
            return Err(Error::corruption(
                &path,
                footer,
                "this is not the table that the manifest names",
            ));
        }
        Ok(table)
    }

    pub(crate) fn record(&self, level: usize) -> TableRecord {
        let properties = self.properties();
        TableRecord {
            number: self.number,
            level,
            file_bytes: properties.file_bytes,
            salt: self.file.footer.salt,
            ingested_at: self.file.ingested_at,
            purged: self.purged,
            smallest: properties.smallest_key.clone(),
            largest: properties.largest_key.clone(),
        }
    }

    /// No entry was written after this, though compaction may have numbered some of them 0.
    pub(crate) fn newest_write(&self) -> Sequence {
        let renumbered = if self.file.min_sequence() == 0 { self.purged } else { 0 };
        self.file.max_sequence().max(renumbered)
    }

    /// Whether a key may have several versions here.
    pub(crate) fn may_hold_old_versions(&self) -> bool {
        let properties = self.properties();
        let are_distinct =
            properties.prefix_extractor.is_none() && properties.filter_keys == properties.entries;
        properties.max_sequence > 0 && !are_distinct
    }

    /// Before compression.
    pub(crate) fn mean_block_bytes(&self) -> u64 {
        let TableProperties { raw_key_bytes, raw_value_bytes, data_blocks, .. } = self.properties();
        raw_key_bytes.saturating_add(*raw_value_bytes) / (*data_blocks).max(1)
    }

    /// When all that it holds will have expired.
    pub(crate) fn expires_at(&self) -> Millis {
        let stamps = &self.properties().stamps;
        if stamps.is_empty() { NEVER } else { stamps.all_expired_at }
    }

    pub(crate) fn filter(&self) -> HeldFilter {
        self.filter.lock().clone()
    }

    /// Readers see the change with the next super-version that rebuilds the table's run.
    pub(crate) fn update_filter<T>(&self, change: impl FnOnce(&mut HeldFilter) -> T) -> T {
        change(&mut self.filter.lock())
    }

    /// The filter of its keys and of the extractor's prefixes.
    pub(crate) fn held(&self) -> &Mutex<HeldFilter> {
        &self.filter
    }

    /// Changes that filter and each scan filter, and sums what `change` returns.
    pub(crate) fn update_all_filters(
        &self,
        mut change: impl FnMut(&mut HeldFilter) -> usize,
    ) -> usize {
        let scans: usize = self.scan_filters().iter().map(|it| change(&mut it.held().lock())).sum();
        scans + self.update_filter(change)
    }

    pub(crate) fn scan_filters(&self) -> Arc<[Arc<TableScanFilter>]> {
        self.scan_filters.lock().clone()
    }

    /// Returns the scan filters that it has no more, whose memory the caller must free.
    pub(crate) fn set_scan_shapes(&self, shapes: &[ScanShape]) -> Vec<Arc<TableScanFilter>> {
        let mut current = self.scan_filters.lock();
        let mut gone = current.to_vec();
        let filter_of = |&shape: &ScanShape| match gone.iter().position(|it| it.shape == shape) {
            Some(at) => gone.swap_remove(at),
            None => TableScanFilter::new(shape, self.properties()),
        };
        *current = shapes.iter().map(filter_of).collect();
        gone
    }

    pub(crate) fn properties(&self) -> &TableProperties {
        &self.file.properties
    }

    pub(crate) fn smallest(&self) -> &[u8] {
        &self.properties().smallest_key
    }

    pub(crate) fn largest(&self) -> &[u8] {
        &self.properties().largest_key
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.properties().file_bytes
    }
}
