//! A file system as a user writes one: it forwards the required methods, and nothing else.

use std::ffi::OsString;
use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;

use fusekv::fs::{FileSystem, LockMode, ReadMode, ReadableFile, RealFileSystem, WritableFile};

/// Runs before each call, with its name. What it returns is added to a count of bytes.
type Hook = Arc<dyn Fn(&'static str) -> usize + Send + Sync>;

pub(crate) struct UserFileSystem {
    inner: Arc<dyn FileSystem>,
    hook: Hook,
    has_locks: bool,
}

impl UserFileSystem {
    pub(crate) fn real() -> Arc<Self> {
        Self::hooked(RealFileSystem, |_| 0)
    }

    pub(crate) fn without_locks() -> Arc<Self> {
        Arc::new(Self { inner: Arc::new(RealFileSystem), hook: Arc::new(|_| 0), has_locks: false })
    }

    pub(crate) fn hooked(
        inner: impl FileSystem + 'static,
        hook: impl Fn(&'static str) -> usize + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self { inner: Arc::new(inner), hook: Arc::new(hook), has_locks: true })
    }

    fn before(&self, call: &'static str) -> &dyn FileSystem {
        (self.hook)(call);
        &*self.inner
    }

    fn wrap<T>(&self, inner: T) -> Box<UserFile<T>> {
        Box::new(UserFile { inner, hook: self.hook.clone() })
    }
}

impl FileSystem for UserFileSystem {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        Ok(self.wrap(self.before("create").create(path)?))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        Ok(self.wrap(self.before("open").open(path, mode)?))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.before("list").list(dir)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.before("create_dir").create_dir(dir)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.before("remove_file").remove_file(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.before("rename").rename(from, to)
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.before("hard_link").hard_link(from, to)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.before("sync_dir").sync_dir(dir)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        let fs = self.before("lock");
        Ok(self.wrap(self.has_locks.then(|| fs.lock(path, mode)).transpose()?))
    }

    fn new_salt(&self) -> u32 {
        self.before("new_salt").new_salt()
    }
}

impl fmt::Debug for UserFileSystem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(formatter)
    }
}

struct UserFile<T> {
    inner: T,
    hook: Hook,
}

impl WritableFile for UserFile<Box<dyn WritableFile>> {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        Ok((self.hook)("write") + self.inner.write(bytes)?)
    }

    fn sync(&self) -> io::Result<()> {
        (self.hook)("sync");
        self.inner.sync()
    }
}

impl ReadableFile for UserFile<Box<dyn ReadableFile>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok((self.hook)("read_at") + self.inner.read_at(buffer, offset)?)
    }

    fn size(&self) -> io::Result<u64> {
        (self.hook)("size");
        self.inner.size()
    }
}

impl<T> Drop for UserFile<T> {
    fn drop(&mut self) {
        (self.hook)("drop");
    }
}
