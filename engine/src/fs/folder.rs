//! A store's folder.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::pinned::{FolderLock, PinnedFileSystem};
use super::{DiskTurns, FileSystem, InputFile, LockMode, OutputFile, ReadMode, StoreFile};
use crate::error::{Error, IoContext, Result};
use crate::incidents::Incidents;

/// From [`lock`](Self::lock) or [`create_empty`](Self::create_empty) on, this is one folder,
/// whatever its path comes to lead to. Once the lock is dropped, calls on its files fail.
#[derive(Debug, Clone)]
pub(crate) struct Folder {
    /// Takes the paths of the store's files to that folder.
    pub(crate) fs: Arc<dyn FileSystem>,
    pub(crate) path: PathBuf,
    pinned: Arc<PinnedFileSystem>,
    /// Tables and logs whose removal has failed.
    leftovers: Arc<Mutex<Vec<StoreFile>>>,
    incidents: Arc<Incidents>,
    turns: Arc<DiskTurns>,
}

/// What a folder holds, in order of name.
#[derive(Debug, Default)]
pub(crate) struct Listing {
    pub(crate) ours: Vec<StoreFile>,
    pub(crate) foreign: Vec<OsString>,
}

impl Folder {
    /// The path is made absolute, so that a later change of working directory does not move it.
    pub(crate) fn new(fs: Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        let path = std::path::absolute(path).context("resolve", path)?;
        Ok(Self::through(PinnedFileSystem::new(fs, &path), path))
    }

    fn through(pinned: Arc<PinnedFileSystem>, path: PathBuf) -> Self {
        let (leftovers, incidents, turns) = Default::default();
        Self { fs: pinned.clone(), path, pinned, leftovers, incidents, turns }
    }

    pub(crate) fn turns(&self) -> &DiskTurns {
        &self.turns
    }

    pub(crate) fn incidents(&self) -> &Arc<Incidents> {
        &self.incidents
    }

    /// Another folder on the same file system, for a copy of this one.
    pub(crate) fn beside(&self, path: &Path) -> Result<Self> {
        let path = std::path::absolute(path).context("resolve", path)?;
        Ok(Self::through(self.pinned.beside(&path).map_err(|_| Error::Closed)?, path))
    }

    /// The file system for paths that a user gives, which may outlive the lock.
    pub(crate) fn unpinned_fs(&self) -> Arc<dyn FileSystem> {
        self.pinned.base().clone()
    }

    pub(crate) fn path_of(&self, file: StoreFile) -> PathBuf {
        file.path_in(&self.path)
    }

    pub(crate) fn list(&self) -> Result<Listing> {
        let mut names = self.fs.list(&self.path).context("list", &self.path)?;
        names.sort();
        names.dedup();
        let mut listing = Listing::default();
        for name in names {
            match StoreFile::parse(&name) {
                Some(file) => listing.ours.push(file),
                // The root of a fresh file system has this, and counts as empty.
                None if name == "lost+found" => {}
                None => listing.foreign.push(name),
            }
        }
        Ok(listing)
    }

    /// Creates the folder and its missing parents, durably. A locked folder is not made anew.
    pub(crate) fn create_all(&self) -> Result<()> {
        if self.pinned.pin().is_ok_and(|pin| !pin.is_locked()) {
            create_missing_dirs(&*self.fs, &self.path)?;
        }
        // Any folder on the path may come from an attempt that died before it was synced.
        self.path.ancestors().skip(1).try_for_each(|dir| sync_ancestor(&*self.fs, dir))
    }

    /// Creates the folder for a copy of a store. One that exists must be empty.
    pub(crate) fn create_empty(&self) -> Result<()> {
        self.create_all()?;
        self.pinned.open_folder().context("open", &self.path)?;
        let listing = self.list()?;
        if listing.ours.is_empty() && listing.foreign.is_empty() {
            return Ok(());
        }
        Err(Error::invalid(format!("{} exists and is not empty", self.path.display())))
    }

    /// Takes the folder that [`create_empty`](Self::create_empty) made, until the result is dropped.
    /// Two copies must not share a folder, or the one that fails would clear the other's files.
    pub(crate) fn claim(&self) -> Result<Box<dyn Send + Sync>> {
        let claimed = self.pinned.claim_folder(self.create(StoreFile::Lock)?);
        self.as_lock(claimed).inspect_err(|_| self.discard(StoreFile::Lock))
    }

    /// Adds a finished file of `source`, which this folder is [`beside`](Self::beside).
    pub(crate) fn link_or_copy(&self, source: &Self, file: StoreFile) -> Result<()> {
        let link = || self.pinned.pin()?.link_from(&*source.pinned.pin()?, file);
        if link().is_ok() {
            return Ok(());
        }
        InputFile::open(&*source.fs, &source.path_of(file), ReadMode::Buffered)?
            .copy_to(&self.create(file)?)
    }

    pub(crate) fn create(&self, file: StoreFile) -> Result<OutputFile> {
        let output = OutputFile::create(&*self.fs, &self.path_of(file))?;
        Ok(match file {
            StoreFile::Table(_) => output.synced_in_turn(self.turns.clone()),
            _ => output,
        })
    }

    /// Reads the whole of a file that must exist.
    pub(crate) fn read(&self, file: StoreFile) -> Result<Vec<u8>> {
        let file = self.open(file)?;
        file.read(0, file.size()?)
    }

    /// Opens a file that must exist.
    pub(crate) fn open(&self, file: StoreFile) -> Result<InputFile> {
        InputFile::open(&*self.fs, &self.path_of(file), ReadMode::Buffered)
            .map_err(Error::missing_is_corruption)
    }

    /// Removes a file that nothing needs. A failure is reported, and the file kept for another try.
    pub(crate) fn discard(&self, file: StoreFile) {
        if let Err(error) = self.remove(file) {
            self.incidents.report(error, "cannot remove an unused file, and will try again");
            // The other names are used again.
            self.leftovers.lock().extend(file.number().map(|_| file));
        }
    }

    /// Tries again what [`discard`](Self::discard) failed at. Returns whether any file went.
    pub(crate) fn discard_leftovers(&self) -> bool {
        self.leftovers.lock().extract_if(.., |file| self.remove(*file).is_ok()).count() > 0
    }

    /// Removes a file, if it is there.
    pub(crate) fn remove(&self, file: StoreFile) -> Result<()> {
        let path = self.path_of(file);
        match self.fs.remove_file(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.context("remove", &path),
        }
    }

    /// Removes the lock file of a folder that is no longer locked, and the folder if it is then empty.
    pub(crate) fn remove_lock_and_folder(&self) -> Result<()> {
        let folder = Self::new(self.unpinned_fs(), &self.path)?;
        folder.remove(StoreFile::Lock)?;
        // Other files or a mount may keep it.
        let _ = folder.unpinned_fs().remove_dir(&self.path);
        Ok(())
    }

    /// Keeps to the folder that the path leads to now, with no lock.
    pub(crate) fn follow(&self) -> Result<()> {
        self.pinned.open_folder().context("open", &self.path)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.fs.sync_dir(&self.path).context("sync", &self.path)
    }

    pub(crate) fn lock(&self, mode: LockMode) -> Result<Box<dyn Send + Sync>> {
        self.pinned.open_folder().context("open", &self.path)?;
        self.as_lock(self.pinned.lock_folder(mode))
    }

    fn as_lock(&self, locked: io::Result<FolderLock>) -> Result<Box<dyn Send + Sync>> {
        match locked {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Err(Error::StoreInUse { path: self.path.clone() })
            }
            locked => Ok(Box::new(locked.context("lock", &self.path_of(StoreFile::Lock))?)),
        }
    }
}

fn create_missing_dirs(fs: &dyn FileSystem, dir: &Path) -> Result<()> {
    let Some(parent) = dir.parent() else {
        return Ok(());
    };
    let mut created = fs.create_dir(dir);
    if matches!(&created, Err(error) if error.kind() == ErrorKind::NotFound) {
        create_missing_dirs(fs, parent)?;
        created = fs.create_dir(dir);
    }
    match created {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        created => created.context("create the folder", dir),
    }
}

/// Passes over a folder that is closed to this user or cannot change: no store made a name in it.
fn sync_ancestor(fs: &dyn FileSystem, dir: &Path) -> Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    match fs.sync_dir(dir) {
        Err(error) => match error.kind() {
            PermissionDenied | ReadOnlyFilesystem | InvalidInput | Unsupported => Ok(()),
            _ => Err(error).context("sync", dir),
        },
        Ok(()) => Ok(()),
    }
}
