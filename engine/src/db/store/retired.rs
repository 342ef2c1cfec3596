//! What the store has replaced, and readers may still use. The store frees it when they are done,
//! so that no point read pays for unmapping a memtable and no reader deletes a file.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use fusekv_filter::Filter;
use parking_lot::Mutex;

use super::tree::View;
use crate::fs::{Folder, StoreFile};
use crate::table::file::Table;
use crate::version::live_table::LiveTable;

/// Only reads in flight hold old filters, so a longer wait means a disk that hangs.
const FILTER_PATIENCE: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Retired {
    views: Mutex<Vec<Arc<View>>>,
    tables: Mutex<Vec<(u64, Weak<Table>)>>,
    filters: Mutex<Vec<(usize, Weak<dyn Filter>)>>,
}

impl Retired {
    pub(super) fn add_view(&self, view: Arc<View>) {
        self.views.lock().push(view);
    }

    /// For a table that the manifest no longer names.
    pub(super) fn add_table(&self, table: &LiveTable) {
        self.tables.lock().push((table.number, Arc::downgrade(&table.file)));
    }

    pub(super) fn add_filter(&self, filter: &Arc<dyn Filter>, bytes: usize) {
        self.filters.lock().push((bytes, Arc::downgrade(filter)));
    }

    pub(super) fn holds(&self, file: StoreFile) -> bool {
        self.tables.lock().iter().any(|&(number, _)| file == StoreFile::Table(number))
    }

    pub(super) fn free_views(&self) {
        let unused: Vec<_> =
            self.views.lock().extract_if(.., |view| Arc::strong_count(view) == 1).collect();
        drop(unused);
        self.filters.lock().retain(|(_, filter)| filter.strong_count() > 0);
    }

    /// Also deletes the tables that nothing reads. Returns whether there were any.
    pub(super) fn free_all(&self, folder: &Folder) -> bool {
        self.free_views();
        // Deleting under the lock lets a close wait for it.
        let mut tables = self.tables.lock();
        let unused = tables.extract_if(.., |(_, table)| table.strong_count() == 0);
        unused.map(|(number, _)| folder.discard(StoreFile::Table(number))).count() > 0
    }

    /// Leaves what is still in use to its readers, and its files to the next open.
    pub(super) fn forget(&self) {
        self.views.lock().clear();
        self.tables.lock().clear();
    }

    /// Waits briefly until replaced filters take at most `room`, and returns what they take.
    pub(super) fn drain_filters(&self, room: usize) -> usize {
        let start = Instant::now();
        loop {
            self.free_views();
            let bytes = self.filters.lock().iter().map(|(bytes, _)| bytes).sum();
            if bytes <= room || start.elapsed() > FILTER_PATIENCE {
                return bytes;
            }
            std::thread::sleep(Duration::from_micros(50));
        }
    }
}
