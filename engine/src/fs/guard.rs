//! The boundary around a user's file system. Past it, no call panics or returns an impossible
//! count, and a call that finds no free descriptor has been retried.

use std::ffi::OsString;
use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::descriptors::Descriptors;
use super::os_read::OsFile;
use super::{FileSystem, Internals, LockMode, ReadMode, ReadableFile, WritableFile, random_salt};
use crate::error::{Error, catch_panic};

pub(crate) fn guarded(fs: Arc<dyn FileSystem>) -> Arc<dyn FileSystem> {
    Arc::new(Guarded(Some(fs)))
}

/// Holds its value until it is dropped.
struct Guarded<T>(Option<T>);

impl<T> Guarded<T> {
    #[inline]
    fn call<R>(&self, call: impl FnOnce(&T) -> io::Result<R>) -> io::Result<R> {
        let inner = self.0.as_ref().ok_or(io::ErrorKind::NotConnected)?;
        catch_panic(|| call(inner)).unwrap_or_else(|panic| Err(as_io_error(panic)))
    }
}

impl<T> Drop for Guarded<T> {
    fn drop(&mut self) {
        // No promise rests on closing, and there is no caller to tell.
        if let Err(panic) = catch_panic(|| self.0 = None) {
            tracing::warn!(error = %as_io_error(panic), "cannot close a file");
        }
    }
}

#[cold]
fn as_io_error(panic: Error) -> io::Error {
    match panic {
        Error::Panicked(text) => io::Error::other(format!("the file system panicked: {text}")),
        other => io::Error::other(other),
    }
}

#[inline]
fn at_most(len: usize, count: usize) -> io::Result<usize> {
    if count > len {
        let reason = format!("the file system claims to have moved {count} bytes of {len}");
        return Err(io::Error::new(io::ErrorKind::InvalidData, reason));
    }
    Ok(count)
}

impl Guarded<Arc<dyn FileSystem>> {
    /// For a call that needs a descriptor.
    fn opening<R>(&self, call: impl Fn(&dyn FileSystem) -> io::Result<R>) -> io::Result<R> {
        Descriptors::of(self).retry(|| self.call(|fs| call(&**fs)))
    }
}

impl FileSystem for Guarded<Arc<dyn FileSystem>> {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        Ok(Box::new(Guarded(Some(self.opening(|fs| fs.create(path))?))))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        Ok(Box::new(Guarded(Some(self.opening(|fs| fs.open(path, mode))?))))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.opening(|fs| fs.list(dir))
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.call(|fs| fs.create_dir(dir))
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.call(|fs| fs.remove_file(path))
    }

    fn remove_dir(&self, dir: &Path) -> io::Result<()> {
        self.call(|fs| fs.remove_dir(dir))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(|fs| fs.rename(from, to))
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(|fs| fs.hard_link(from, to))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.opening(|fs| fs.sync_dir(dir))
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        Ok(Box::new(Guarded(Some(self.opening(|fs| fs.lock(path, mode))?))))
    }

    fn new_salt(&self) -> u32 {
        self.call(|fs| Ok(fs.new_salt())).unwrap_or_else(|error| {
            tracing::warn!(%error, "using a random salt");
            random_salt()
        })
    }

    fn internals(&self) -> Internals<'_> {
        self.0.as_ref().map(|fs| fs.internals()).unwrap_or_default()
    }
}

impl WritableFile for Guarded<Box<dyn WritableFile>> {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        at_most(bytes.len(), self.call(|file| file.write(bytes))?)
    }

    fn sync(&self) -> io::Result<()> {
        self.call(|file| file.sync())
    }

    fn pad_to(&self, len: u64) -> io::Result<()> {
        self.call(|file| file.pad_to(len))
    }
}

impl ReadableFile for Guarded<Box<dyn ReadableFile>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        at_most(buffer.len(), self.call(|file| file.read_at(buffer, offset))?)
    }

    fn size(&self) -> io::Result<u64> {
        self.call(|file| file.size())
    }

    fn sync_written(&self) -> io::Result<()> {
        self.call(|file| file.sync_written())
    }

    fn os_file(&self) -> Option<OsFile<'_>> {
        self.0.as_ref()?.os_file()
    }
}

impl<T: fmt::Debug> fmt::Debug for Guarded<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|inner| inner.fmt(formatter))
    }
}
