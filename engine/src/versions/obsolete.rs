//! What the store has replaced, and readers may still use. The store frees it when they are done,
//! so that no point read pays for unmapping a memtable and no reader deletes a file.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::live_table::LiveTable;
use super::super_version::SuperVersion;
use crate::fs::{Folder, StoreFile};
use crate::table::file::Table;

#[derive(Default)]
pub(crate) struct Obsolete {
    super_versions: Mutex<Vec<Arc<SuperVersion>>>,
    tables: Mutex<BTreeMap<u64, Weak<Table>>>,
}

impl Obsolete {
    pub(super) fn add_super_version(&self, replaced: Arc<SuperVersion>) {
        self.super_versions.lock().push(replaced);
    }

    /// For a table that the manifest no longer names.
    pub(super) fn add_table(&self, table: &LiveTable) {
        self.tables.lock().insert(table.number, Arc::downgrade(&table.file));
    }

    pub(super) fn holds(&self, file: StoreFile) -> bool {
        matches!(file, StoreFile::Table(number) if self.tables.lock().contains_key(&number))
    }

    /// Frees the super-versions that no reader holds, with their memtables and filters.
    pub(crate) fn free_memory(&self) {
        let is_unused = |replaced: &mut Arc<_>| Arc::strong_count(replaced) == 1;
        let unused: Vec<_> = self.super_versions.lock().extract_if(.., is_unused).collect();
        drop(unused);
    }

    /// Also deletes the tables that nothing reads. Returns whether there were any.
    pub(crate) fn delete_files(&self, folder: &Folder) -> bool {
        self.free_memory();
        let is_unused = |(_, table): &(&u64, &Weak<Table>)| table.strong_count() == 0;
        let unused: Vec<u64> =
            self.tables.lock().iter().filter(is_unused).map(|it| *it.0).collect();
        for &number in unused.iter().filter(|&&number| self.holds(StoreFile::Table(number))) {
            folder.turns().wait_for_turn();
            // Deleting under the lock lets a close wait for it.
            let mut tables = self.tables.lock();
            if tables.remove(&number).is_some() {
                folder.turns().in_turn(|| folder.discard(StoreFile::Table(number)));
            }
        }
        !unused.is_empty()
    }

    /// Leaves what is still in use to its readers, and its files to the next open.
    pub(super) fn forget(&self) {
        self.super_versions.lock().clear();
        self.tables.lock().clear();
    }
}
