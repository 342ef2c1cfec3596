//! The real file system for a store that is thrown away: it counts reads and skips syncs.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fusekv::fs::{FileSystem, LockMode, ReadMode, ReadableFile, RealFileSystem, WritableFile};
use tempfile::TempDir;

use crate::Error;

/// A temporary folder inside `parent`.
pub(crate) fn scratch_folder(parent: &Path) -> Result<TempDir, Error> {
    let folder = tempfile::Builder::new().prefix("fusekv-readamp-").tempdir_in(parent);
    folder.map_err(Error::scratch(parent))
}

#[derive(Debug, Default)]
pub(crate) struct ScratchFileSystem {
    reads: Arc<AtomicU64>,
}

impl ScratchFileSystem {
    /// Calls of `read_at` so far, each of which is one system call.
    pub(super) fn reads(&self) -> u64 {
        self.reads.load(Ordering::Relaxed)
    }
}

impl FileSystem for ScratchFileSystem {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        Ok(Box::new(UnsyncedFile(RealFileSystem.create(path)?)))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        let file = RealFileSystem.open(path, mode)?;
        if mode == ReadMode::Direct {
            // Otherwise each direct read would first wait for its dirty pages to be written.
            std::fs::File::open(path)?.sync_data()?;
        }
        let reads = Arc::clone(&self.reads);
        Ok(Box::new(CountedFile { file, reads }))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        RealFileSystem.list(dir)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        RealFileSystem.create_dir(dir)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        RealFileSystem.remove_file(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        RealFileSystem.rename(from, to)
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        RealFileSystem.hard_link(from, to)
    }

    fn sync_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        RealFileSystem.lock(path, mode)
    }
}

struct UnsyncedFile(Box<dyn WritableFile>);

impl WritableFile for UnsyncedFile {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

struct CountedFile {
    file: Box<dyn ReadableFile>,
    reads: Arc<AtomicU64>,
}

impl ReadableFile for CountedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.reads.fetch_add(1, Ordering::Relaxed);
        self.file.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }
}
