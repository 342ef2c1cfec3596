//! The files that a store keeps open for reading.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use super::descriptors::{Descriptors, OpenFiles};
use super::{BatchReader, FileSystem, InputFile, ReadMode};
use crate::error::Result;
use crate::pool::{Pool, Slot};

pub(crate) struct FilePool {
    fs: Arc<dyn FileSystem>,
    mode: ReadMode,
    files: Arc<Pool<InputFile>>,
    batches: BatchReader,
}

impl FilePool {
    /// Keeps at most `capacity` files open, and fewer if the process is short of descriptors.
    pub(crate) fn new(
        fs: Arc<dyn FileSystem>,
        mode: ReadMode,
        capacity: usize,
        batches: bool,
    ) -> Self {
        let files = Arc::new(Pool::new(capacity));
        Descriptors::of(&*fs).register(&(files.clone() as _));
        Self { batches: BatchReader::new(fs.clone(), batches), fs, mode, files }
    }

    /// Keeps the latest file open whatever happens, since no lock protects its name.
    pub(crate) fn single(fs: Arc<dyn FileSystem>) -> Self {
        let batches = BatchReader::new(fs.clone(), false);
        Self { fs, mode: ReadMode::Buffered, files: Arc::new(Pool::new(1)), batches }
    }

    pub(crate) fn is_direct(&self) -> bool {
        self.mode == ReadMode::Direct
    }

    pub(crate) fn batches(&self) -> &BatchReader {
        &self.batches
    }

    /// Opens a file, and leaves it in `slot` until the pool needs the room.
    pub(crate) fn open(&self, slot: &Arc<Slot<InputFile>>, path: &Path) -> Result<Arc<InputFile>> {
        Ok(self.keep(slot, InputFile::open(&*self.fs, path, self.mode)?))
    }

    /// The same, unless the file is missing or not the one that `is_wanted`.
    pub(crate) fn open_if(
        &self,
        slot: &Arc<Slot<InputFile>>,
        path: &Path,
        is_wanted: impl FnOnce(&InputFile) -> Result<bool>,
    ) -> Result<Option<Arc<InputFile>>> {
        match InputFile::open(&*self.fs, path, self.mode) {
            Ok(file) => Ok(is_wanted(&file)?.then(|| self.keep(slot, file))),
            Err(error) if error.io_kind() == Some(ErrorKind::NotFound) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn keep(&self, slot: &Arc<Slot<InputFile>>, file: InputFile) -> Arc<InputFile> {
        let file = Arc::new(file);
        Descriptors::of(&*self.fs).trim();
        self.files.insert(slot, file.clone(), 1);
        file
    }
}

impl OpenFiles for Pool<InputFile> {
    fn count(&self) -> usize {
        self.weight()
    }

    fn close_down_to(&self, count: usize) {
        self.shrink_to(count);
    }
}
