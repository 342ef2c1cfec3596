//! The operating system's open files and locks.

use std::fs::File;
use std::io::{self, Write};

use super::os_read::OsFile;
use super::{LockMode, ReadableFile, WritableFile};

pub(super) fn lock(file: File, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
    match mode {
        LockMode::Exclusive => file.try_lock()?,
        LockMode::Shared => file.try_lock_shared()?,
    }
    Ok(Box::new(Lock(file)))
}

pub(super) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, buffer, offset);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
}

struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child that another thread has just forked shares the lock.
        let _ = self.0.unlock();
    }
}

pub(super) struct BufferedFile(pub(super) File);

impl WritableFile for BufferedFile {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        (&self.0).write(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    /// The zeros are written: the first write to a hole, or to space that is only allocated,
    /// changes the file's metadata as an append does.
    #[cfg(unix)]
    fn pad_to(&self, len: u64) -> io::Result<()> {
        // A page at a time, or the kernel may cache them as one and write it all at each sync.
        const PAGE: [u8; 4096] = [0; 4096];
        let mut end = self.0.metadata()?.len();
        if len < end {
            return self.0.set_len(len);
        }
        while end < len {
            let zeros =
                &PAGE[..((end + 1).next_multiple_of(PAGE.len() as u64).min(len) - end) as usize];
            std::os::unix::fs::FileExt::write_all_at(&self.0, zeros, end)?;
            end += zeros.len() as u64;
        }
        Ok(())
    }
}

impl ReadableFile for BufferedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        read_at(&self.0, buffer, offset)
    }

    fn os_file(&self) -> Option<OsFile<'_>> {
        Some(OsFile { file: &self.0, alignment: 1 })
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn sync_written(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}
