//! The files that a store keeps open for reading.

use std::path::Path;
use std::sync::Arc;

use super::descriptors::Descriptors;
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
        Descriptors::of(&*fs).register(&files);
        Self { fs, mode, files }
    }

    /// Keeps the latest file open whatever happens, since no lock protects its name.
    pub(crate) fn single(fs: Arc<dyn FileSystem>) -> Self {
        Self { fs, mode: ReadMode::Buffered, files: Arc::new(Pool::new(1)) }
    }

    /// Opens a file, and leaves it in `slot` until the pool needs the room.
    pub(crate) fn open(&self, slot: &Arc<Slot<InputFile>>, path: &Path) -> Result<Arc<InputFile>> {
        let file = Arc::new(InputFile::open(&*self.fs, path, self.mode)?);
        Descriptors::of(&*self.fs).trim();
        self.files.insert(slot, file.clone(), 1);
        Ok(file)
    }
}
