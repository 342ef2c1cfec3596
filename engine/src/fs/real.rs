//! The operating system's file system.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::{FileSystem, LockMode, ReadMode, ReadableFile, WritableFile};

/// Direct reads align to this, the largest logical sector size in common use.
const SECTOR_BYTES: usize = 4096;

/// The operating system's file system.
#[derive(Debug, Clone, Copy, Default)]
pub struct RealFileSystem;

impl FileSystem for RealFileSystem {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        Ok(Box::new(BufferedFile(File::create_new(path)?)))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        Ok(match mode {
            ReadMode::Buffered => Box::new(BufferedFile(File::open(path)?)),
            ReadMode::Direct => Box::new(DirectFile(open_direct(path)?)),
        })
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        fs::create_dir(dir)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        File::open(dir)?.sync_all()
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        let exclusive = mode == LockMode::Exclusive;
        let mut options = OpenOptions::new();
        let file = options.read(true).write(exclusive).create(exclusive).open(path)?;
        if exclusive {
            file.try_lock()?;
        } else {
            file.try_lock_shared()?;
        }
        Ok(Box::new(Lock(file)))
    }
}

struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child that another thread has just forked shares the lock.
        let _ = self.0.unlock();
    }
}

struct BufferedFile(File);

impl WritableFile for BufferedFile {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        (&self.0).write(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}

impl ReadableFile for BufferedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }
}

struct DirectFile(File);

impl ReadableFile for DirectFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let lead = (offset % SECTOR_BYTES as u64) as usize;
        let span = (lead + buffer.len()).next_multiple_of(SECTOR_BYTES);
        let mut padded = vec![0; span + SECTOR_BYTES];
        let start = padded.as_ptr().addr().wrapping_neg() % SECTOR_BYTES;
        let sectors = &mut padded[start..start + span];
        let filled = self.0.read_at(sectors, offset - lead as u64)?;
        let count = filled.saturating_sub(lead).min(buffer.len());
        buffer[..count].copy_from_slice(&sectors[lead..lead + count]);
        Ok(count)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }
}

#[cfg(target_os = "linux")]
fn open_direct(path: &Path) -> io::Result<File> {
    use std::os::unix::fs::OpenOptionsExt;
    let opened = OpenOptions::new().read(true).custom_flags(libc::O_DIRECT).open(path);
    opened.map_err(|error| match error.kind() {
        io::ErrorKind::InvalidInput => {
            io::Error::new(io::ErrorKind::Unsupported, "this file system has no direct I/O")
        }
        _ => error,
    })
}

#[cfg(not(target_os = "linux"))]
fn open_direct(_: &Path) -> io::Result<File> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "direct I/O needs Linux"))
}
