//! A store's folder, and the names of the files in it.

use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{FileSystem, InputFile, LockMode, OutputFile, ReadMode};
use crate::error::{Error, IoContext, Result};

/// A file that a store makes. It touches no other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StoreFile {
    Lock,
    Manifest,
    /// The next manifest, until it is complete.
    NewManifest,
    Log(u64),
    Table(u64),
}

impl StoreFile {
    pub(crate) fn name(self) -> String {
        match self {
            Self::Lock => "LOCK".to_owned(),
            Self::Manifest => "MANIFEST".to_owned(),
            Self::NewManifest => "fkv-manifest.tmp".to_owned(),
            Self::Log(number) => format!("fkv-{number:06}.log"),
            Self::Table(number) => format!("fkv-{number:06}.sst"),
        }
    }

    pub(crate) fn parse(name: &OsStr) -> Option<Self> {
        let name = name.to_str()?;
        let digits = name.trim_matches(|c: char| !c.is_ascii_digit());
        let number = digits.parse().ok().filter(|&number| number < u64::MAX / 2).unwrap_or(0);
        [Self::Lock, Self::Manifest, Self::NewManifest, Self::Log(number), Self::Table(number)]
            .into_iter()
            .find(|file| file.name() == name)
    }

    pub(crate) fn number(self) -> Option<u64> {
        match self {
            Self::Log(number) | Self::Table(number) => Some(number),
            _ => None,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Folder {
    pub(crate) fs: Arc<dyn FileSystem>,
    pub(crate) path: PathBuf,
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
        Ok(Self { fs, path })
    }

    pub(crate) fn path_of(&self, file: StoreFile) -> PathBuf {
        self.path.join(file.name())
    }

    pub(crate) fn list(&self) -> Result<Listing> {
        let mut names = self.fs.list(&self.path).context("list", &self.path)?;
        names.sort();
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

    /// Creates the folder and its missing parents, durably.
    pub(crate) fn create_all(&self) -> Result<()> {
        create_missing_dirs(&*self.fs, &self.path)?;
        // Any folder on the path may come from an attempt that died before it was synced.
        self.path.ancestors().skip(1).try_for_each(|dir| sync_ancestor(&*self.fs, dir))
    }

    /// Creates the folder for a copy of a store. One that exists must be empty.
    pub(crate) fn create_empty(&self) -> Result<()> {
        self.create_all()?;
        let listing = self.list()?;
        if listing.ours.is_empty() && listing.foreign.is_empty() {
            return Ok(());
        }
        Err(Error::invalid(format!("{} exists and is not empty", self.path.display())))
    }

    pub(crate) fn create(&self, file: StoreFile) -> Result<OutputFile> {
        OutputFile::create(&*self.fs, &self.path_of(file))
    }

    /// Reads the whole of a file that must exist.
    pub(crate) fn read(&self, file: StoreFile) -> Result<Vec<u8>> {
        let file = InputFile::open(&*self.fs, &self.path_of(file), ReadMode::Buffered)
            .map_err(Error::missing_is_corruption)?;
        file.read(0, file.size()?)
    }

    /// Removes a file that nothing needs. If that fails, the next open tries again.
    pub(crate) fn discard(&self, file: StoreFile) {
        let path = self.path_of(file);
        if let Err(error) = self.fs.remove_file(&path)
            && error.kind() != ErrorKind::NotFound
        {
            tracing::warn!(path = %path.display(), %error, "cannot remove an unused file");
        }
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.fs.sync_dir(&self.path).context("sync", &self.path)
    }

    pub(crate) fn lock(&self, mode: LockMode) -> Result<Box<dyn Send + Sync>> {
        let path = self.path_of(StoreFile::Lock);
        match self.fs.lock(&path, mode) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Err(Error::StoreInUse { path: self.path.clone() })
            }
            // Every writer creates the file, so none is running.
            Err(error) if error.kind() == ErrorKind::NotFound && mode == LockMode::Shared => {
                Ok(Box::new(()))
            }
            locked => locked.context("lock", &path),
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
