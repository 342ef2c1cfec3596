//! A table that is part of a tree.

use std::sync::Arc;

use fusekv_filter::Filter;
use parking_lot::Mutex;

use super::change::TableRecord;
use super::traffic::Traffic;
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
}

/// What is in memory of a table's filter.
#[derive(Clone, Default)]
pub(crate) struct HeldFilter {
    pub(crate) filter: Option<Arc<dyn Filter>>,
    pub(crate) state: FilterState,
    pub(crate) bytes: usize,
    /// The room that it was last fitted to. A filter that narrows in steps may have taken less, and
    /// would again.
    pub(crate) offered_bytes: usize,
    pub(crate) false_positive_rate: Option<f64>,
    /// The filter's memory at its stored width, once it has been read.
    pub(crate) full_bytes: Option<usize>,
    /// Reading the filter again would fail again.
    pub(crate) is_unusable: bool,
    /// The installs that add or remove the table. One may begin just before the other ends.
    pub(crate) installs: u8,
}

impl HeldFilter {
    /// Whether the table is joining or leaving its tree. Only that install may change the filter.
    pub(crate) fn is_installing(&self) -> bool {
        self.installs > 0
    }
}

impl LiveTable {
    pub(crate) fn new(number: u64, file: Table, purged: Sequence) -> Arc<Self> {
        let state = FilterState::before_loading(&file.properties);
        let filter = Mutex::new(HeldFilter { state, ..HeldFilter::default() });
        Arc::new(Self { number, file: Arc::new(file), purged, traffic: Traffic::default(), filter })
    }

    /// Opens the file that `record` names, and checks that it is the one that was recorded.
    pub(crate) fn open(
        folder: &Folder,
        caches: &Arc<TableCaches>,
        record: &TableRecord,
    ) -> Result<Arc<Self>> {
        let path = folder.path_of(StoreFile::Table(record.number));
        let mut file =
            Table::open(caches, &path, record.number).map_err(Error::missing_is_corruption)?;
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

    pub(crate) fn filter(&self) -> HeldFilter {
        self.filter.lock().clone()
    }

    /// Readers see the change with the next super-version that rebuilds the table's run.
    pub(crate) fn update_filter<T>(&self, change: impl FnOnce(&mut HeldFilter) -> T) -> T {
        change(&mut self.filter.lock())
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
