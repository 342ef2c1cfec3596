//! The operating system's open files and locks.

use std::fs::File;
use std::io::{self, Write};

use super::{LockMode, ReadableFile, WritableFile};

pub(super) fn lock(file: File, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
    match mode {
        LockMode::Exclusive => file.try_lock()?,
        LockMode::Shared => file.try_lock_shared()?,
    }
    Ok(Box::new(Lock(file)))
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
}

impl ReadableFile for BufferedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        #[cfg(unix)]
        return std::os::unix::fs::FileExt::read_at(&self.0, buffer, offset);
        #[cfg(windows)]
        return std::os::windows::fs::FileExt::seek_read(&self.0, buffer, offset);
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }
}
