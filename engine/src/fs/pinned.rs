//! Ties a store's files to the folder that was locked, wherever its path leads later.
//!
//! Calls on the store's files go through a directory descriptor, if the file system has them. The
//! folder's identity is checked before each change, and after each open, listing and sync. Calls
//! on any other path pass straight through.

use std::ffi::OsString;
use std::fmt;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::RwLock;

use super::descriptors::{Descriptors, Held};
use super::identity::Identity;
use super::{
    FileSystem, Internals, LockMode, ReadMode, ReadableFile, StoreFile, WritableFile, guarded,
};

pub(super) struct PinnedFileSystem {
    /// Resolves every path afresh.
    base: Arc<dyn FileSystem>,
    /// Opens the folder. For a checkpoint it has the store's folder open too, so that a hard link
    /// has a descriptor at both ends.
    origin: Arc<dyn FileSystem>,
    path: PathBuf,
    /// `None` once the lock is given up, when the folder may be someone else's.
    pin: RwLock<Option<Arc<Pin>>>,
}

/// The way into the folder.
pub(super) struct Pin {
    fs: Arc<dyn FileSystem>,
    path: PathBuf,
    /// Set when the folder is locked.
    identity: OnceLock<Identity>,
}

impl Pin {
    fn new(fs: Arc<dyn FileSystem>, path: &Path) -> Arc<Self> {
        Arc::new(Self { fs, path: path.to_owned(), identity: OnceLock::new() })
    }

    pub(super) fn is_locked(&self) -> bool {
        self.identity.get().is_some()
    }

    fn check(&self) -> io::Result<()> {
        self.identity.get().map_or(Ok(()), |identity| identity.check(&*self.fs, &self.path))
    }

    /// Believes `outcome` only if it came from the right folder.
    fn confirm<T>(&self, outcome: io::Result<T>) -> io::Result<T> {
        self.check().and(outcome)
    }

    pub(super) fn list(&self) -> io::Result<Vec<OsString>> {
        self.confirm(self.fs.list(&self.path))
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.confirm(self.fs.sync_dir(&self.path))
    }

    /// Gives a file of `source` the same name here.
    pub(super) fn link_from(&self, source: &Self, file: StoreFile) -> io::Result<()> {
        source.check()?;
        self.check()?;
        self.fs.hard_link(&file.path_in(&source.path), &file.path_in(&self.path))
    }
}

impl PinnedFileSystem {
    /// Follows `path` until [`open_folder`](Self::open_folder) is called.
    pub(super) fn new(fs: Arc<dyn FileSystem>, path: &Path) -> Arc<Self> {
        let base = guarded(fs);
        Self::opened_by(base.clone(), base, path)
    }

    /// For another folder, which may get links to the files of this one.
    pub(super) fn beside(&self, path: &Path) -> io::Result<Arc<Self>> {
        Ok(Self::opened_by(self.pin()?.fs.clone(), self.base.clone(), path))
    }

    fn opened_by(origin: Arc<dyn FileSystem>, base: Arc<dyn FileSystem>, path: &Path) -> Arc<Self> {
        let pin = RwLock::new(Some(Pin::new(base.clone(), path)));
        Arc::new(Self { base, origin, path: path.to_owned(), pin })
    }

    pub(super) fn base(&self) -> &Arc<dyn FileSystem> {
        &self.base
    }

    pub(super) fn pin(&self) -> io::Result<Arc<Pin>> {
        self.pin.read().clone().ok_or_else(no_longer_locked)
    }

    /// Takes a descriptor of the folder that the path leads to now.
    pub(super) fn open_folder(&self) -> io::Result<()> {
        let fs = match self.origin.internals().directories {
            Some(directories) => guarded(
                Descriptors::of(&*self.base).retry(|| directories.open_directory(&self.path))?,
            ),
            None => self.base.clone(),
        };
        *self.pin.write() = Some(Pin::new(fs, &self.path));
        Ok(())
    }

    pub(super) fn lock_folder(self: &Arc<Self>, mode: LockMode) -> io::Result<FolderLock> {
        let pin = self.pin()?;
        let lock = match pin.fs.lock(&StoreFile::Lock.path_in(&self.path), mode) {
            // Every writer creates the file, so none is running.
            Err(error) if error.kind() == ErrorKind::NotFound && mode == LockMode::Shared => {
                Box::new(())
            }
            locked => locked?,
        };
        self.identify(&pin, lock, mode)
    }

    /// Takes a new folder for a copy. With a descriptor that needs no lock, which the volume of a
    /// backup may lack.
    pub(super) fn claim_folder(
        self: &Arc<Self>,
        lock_file: impl Send + Sync + 'static,
    ) -> io::Result<FolderLock> {
        if self.base.internals().directories.is_none() {
            return self.lock_folder(LockMode::Exclusive);
        }
        self.identify(&*self.pin()?, Box::new(lock_file), LockMode::Exclusive)
    }

    fn identify(
        self: &Arc<Self>,
        pin: &Pin,
        mut lock: Box<dyn Send + Sync>,
        mode: LockMode,
    ) -> io::Result<FolderLock> {
        let (fs, dir) = (&*pin.fs, &self.path);
        let identity = Identity::of_lock_file(fs, dir).unwrap_or_else(|| match mode {
            LockMode::Exclusive => Identity::of_writer(fs, dir, &mut lock),
            LockMode::Shared => Identity::of_reader(fs, dir),
        })?;
        pin.identity.get_or_init(|| identity);
        let _descriptors = [(); 2].map(|()| Descriptors::of(fs).hold());
        Ok(FolderLock { pinned: self.clone(), _lock: lock, _descriptors })
    }

    /// The way to `path`, if it names one of the store's files.
    fn route(&self, path: &Path) -> io::Result<Option<Arc<Pin>>> {
        let is_ours = path.parent() == Some(&self.path)
            && path.file_name().and_then(StoreFile::parse).is_some();
        is_ours.then(|| self.pin()).transpose()
    }

    /// The file system on which to change `path`.
    fn for_change(&self, path: &Path) -> io::Result<Arc<dyn FileSystem>> {
        match self.route(path)? {
            Some(pin) => pin.check().map(|()| pin.fs.clone()),
            None => Ok(self.base.clone()),
        }
    }
}

fn no_longer_locked() -> io::Error {
    io::Error::other("the store is closed")
}

impl FileSystem for PinnedFileSystem {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        let Some(pin) = self.route(path)? else { return self.base.create(path) };
        pin.check()?;
        Ok(Box::new(PinnedFile { file: pin.fs.create(path)?, pin: Arc::downgrade(&pin) }))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        let Some(pin) = self.route(path)? else { return self.base.open(path, mode) };
        pin.confirm(pin.fs.open(path, mode))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        if dir == self.path { self.pin()?.list() } else { self.base.list(dir) }
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.base.create_dir(dir)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.for_change(path)?.remove_file(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let Some(pin) = self.route(to)? else { return self.for_change(from)?.rename(from, to) };
        pin.check()?;
        match pin.identity.get() {
            Some(identity) if to.ends_with(StoreFile::Manifest.name()) => {
                identity.replace_manifest(&*pin.fs, from, to)
            }
            _ => pin.fs.rename(from, to),
        }
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let ours = if self.route(to)?.is_some() { to } else { from };
        self.for_change(ours)?.hard_link(from, to)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        if dir == self.path { self.pin()?.sync() } else { self.base.sync_dir(dir) }
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        self.for_change(path)?.lock(path, mode)
    }

    fn new_salt(&self) -> u32 {
        self.base.new_salt()
    }

    fn internals(&self) -> Internals<'_> {
        self.base.internals()
    }
}

impl fmt::Debug for PinnedFileSystem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.base.fmt(formatter)
    }
}

/// Dropping it closes the way into the folder, and then unlocks it.
pub(super) struct FolderLock {
    pinned: Arc<PinnedFileSystem>,
    _lock: Box<dyn Send + Sync>,
    /// The folder's and the lock's.
    _descriptors: [Held; 2],
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        *self.pinned.pin.write() = None;
    }
}

struct PinnedFile {
    file: Box<dyn WritableFile>,
    pin: Weak<Pin>,
}

impl WritableFile for PinnedFile {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn pad_to(&self, len: u64) -> io::Result<()> {
        self.file.pad_to(len)
    }

    /// The sync of a removed file succeeds, though it saves nothing.
    fn sync(&self) -> io::Result<()> {
        self.file.sync()?;
        self.pin.upgrade().ok_or_else(no_longer_locked)?.check()
    }
}
