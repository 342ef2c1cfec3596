//! The damaged store's folder, and which errors count as damage.

use std::io::ErrorKind;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::fs::{FilePool, Folder, InputFile, LockMode, ReadMode, StoreFile};
use crate::table::caches::{CacheLayout, TableCaches};
use crate::table::file::Table;
use crate::versions::change::TableRecord;

const OPEN_TABLES: usize = 32;
const PAGE_BYTES: usize = 4096;

/// Sets damage apart from the errors that end a salvage, such as a denied permission or a newer
/// format. A read that fails is damage: that is how a bad sector shows.
pub(super) fn damage_apart<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Ok(_) | Err(Error::Corruption { .. } | Error::Io { operation: "read", .. }) => Ok(outcome),
        Err(fatal) => Err(fatal),
    }
}

pub(super) struct Source {
    pub(super) folder: Folder,
    pub(super) files: Vec<StoreFile>,
    caches: Arc<TableCaches>,
    _lock: Box<dyn Send + Sync>,
}

impl Source {
    pub(super) fn lock(folder: Folder) -> Result<Self> {
        let not_a_store = |reason: &str| Error::NotAStore {
            path: folder.path.clone(),
            reason: reason.to_owned(),
        };
        let locked = folder.lock(LockMode::Shared).and_then(|lock| Ok((lock, folder.list()?)));
        let (_lock, listing) = locked.map_err(|error| match error.io_kind() {
            Some(ErrorKind::NotFound) => not_a_store("the folder does not exist"),
            Some(ErrorKind::NotADirectory) => not_a_store("it is not a folder"),
            _ => error,
        })?;
        let files = listing.ours;
        if !files.iter().any(|&file| file == StoreFile::Manifest || file.number().is_some()) {
            return Err(not_a_store("it holds no manifest, log or table"));
        }
        let caches = TableCaches::new(
            FilePool::new(folder.fs.clone(), ReadMode::Buffered, OPEN_TABLES, false),
            CacheLayout::default(),
        );
        Ok(Self { folder, files, caches, _lock })
    }

    pub(super) fn open(&self, file: StoreFile) -> Result<InputFile> {
        InputFile::open(&*self.folder.fs, &self.folder.path_of(file), ReadMode::Buffered)
            .map_err(Error::missing_is_corruption)
    }

    pub(super) fn open_table(&self, file: StoreFile) -> Result<Table> {
        Table::open(&self.caches, &self.folder.path_of(file), 0)
            .map_err(Error::missing_is_corruption)
    }

    /// The table that `record` describes, under whatever name it has come to have.
    pub(super) fn find_table(&self, record: &TableRecord) -> Option<Table> {
        let mut tables = self.files.iter().filter_map(|&file| self.open_table(file).ok());
        tables.find(|table| is_recorded(table, record))
    }

    /// A whole file, with zeros for the pages that cannot be read. Empty if it is missing.
    pub(super) fn readable_bytes(&self, file: StoreFile) -> Result<Vec<u8>> {
        let Ok(file) = damage_apart(self.open(file))? else { return Ok(Vec::new()) };
        let mut bytes = file.buffer(file.size()?)?;
        for (offset, page) in (0..).step_by(PAGE_BYTES).zip(bytes.chunks_mut(PAGE_BYTES)) {
            if file.fill(page, offset).is_err() {
                page.fill(0);
            }
        }
        Ok(bytes)
    }
}

pub(super) fn is_recorded(table: &Table, record: &TableRecord) -> bool {
    (table.footer.salt, table.properties.file_bytes) == (record.salt, record.file_bytes)
}
