//! The files that a store keeps open for reading.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use super::descriptors::{Descriptors, OpenFiles};
use super::{FileSystem, InputFile, ReadMode};
use crate::error::Result;
use crate::pool::{Pool, Slot};

pub(crate) struct FilePool {
    fs: Arc<dyn FileSystem>,
    mode: ReadMode,
    files: Arc<Pool<InputFile>>,
}

impl FilePool {
    /// Keeps at most `capacity` files open, and fewer if the process is short of descriptors.
    pub(crate) fn new(fs: Arc<dyn FileSystem>, mode: ReadMode, capacity: usize) -> Self {
        let files = Arc::new(Pool::new(capacity));
        Descriptors::of(&*fs).register(&(files.clone() as _));
        Self { fs, mode, files }
    }

    /// Keeps the latest file open whatever happens, since no lock protects its name.
    pub(crate) fn single(fs: Arc<dyn FileSystem>) -> Self {
        Self { fs, mode: ReadMode::Buffered, files: Arc::new(Pool::new(1)) }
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
