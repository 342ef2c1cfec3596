//! Tells whether a folder is still the one that was locked.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::internals::FileId;
use super::{FileSystem, InputFile, LockMode, ReadMode, StoreFile};
use crate::error::{Error, Result};

/// Covers the salt at the start of a manifest or log, and the one at the end of a table.
const SAMPLE_BYTES: u64 = 64;
/// A lock that fails this often in some other way than `WouldBlock` cannot be probed.
const PROBE_ATTEMPTS: usize = 3;

/// The first bytes of the manifest, or `None` if there is none.
type ManifestHead = Option<Vec<u8>>;

pub(super) enum Identity {
    /// There is nothing to go by.
    Unknown,
    /// With a directory descriptor, the folder can only be removed or emptied. Either takes the
    /// lock file with it.
    LockFile(FileId),
    /// With paths alone, for a writer. A copy of the store has the same manifest, but is not
    /// locked. A store that another writer has locked has a manifest with another salt.
    Writer {
        /// Whether the file system reports our own lock as a conflict, as it should.
        can_probe_lock: bool,
        /// More than one while a rename is under way, or after one has failed.
        manifests: Mutex<Vec<ManifestHead>>,
    },
    /// With paths alone, for a reader. Nothing changes under its lock, and an exact copy serves it
    /// as well, so one file stands for the folder.
    Reader(PathBuf, Sample),
}

#[derive(PartialEq, Eq)]
pub(super) struct Sample {
    size: u64,
    head: Vec<u8>,
    tail: Vec<u8>,
}

impl Identity {
    /// Of a folder that is open through a descriptor, or `None` if `fs` has only paths.
    pub(super) fn of_lock_file(fs: &dyn FileSystem, dir: &Path) -> Option<io::Result<Self>> {
        let id = fs.internals().directories?.file_id(&StoreFile::Lock.path_in(dir));
        Some(if_found(id).map(|id| id.map_or(Self::Unknown, Self::LockFile)))
    }

    /// The caller holds the exclusive `lock`.
    pub(super) fn of_writer(
        fs: &dyn FileSystem,
        dir: &Path,
        lock: &mut Box<dyn Send + Sync>,
    ) -> io::Result<Self> {
        let mut probes = (0..PROBE_ATTEMPTS).map(|_| is_locked(fs, dir));
        let can_probe_lock = match probes.find_map(io::Result::ok) {
            Some(true) => true,
            _ => {
                tracing::warn!(path = %dir.display(), "the file system's locks do not conflict");
                // If a lock belongs to the whole process, the probe has just released ours.
                if let Ok(again) = fs.lock(&StoreFile::Lock.path_in(dir), LockMode::Exclusive) {
                    *lock = Box::new((std::mem::replace(lock, Box::new(())), again));
                }
                false
            }
        };
        let manifest = read_head(fs, &StoreFile::Manifest.path_in(dir))?;
        Ok(Self::Writer { can_probe_lock, manifests: Mutex::new(vec![manifest]) })
    }

    /// The store may be damaged, so this takes the first file that can be read.
    pub(super) fn of_reader(fs: &dyn FileSystem, dir: &Path) -> io::Result<Self> {
        let mut files: Vec<_> =
            fs.list(dir)?.iter().filter_map(|name| StoreFile::parse(name)).collect();
        files.sort();
        for path in files.into_iter().map(|file| file.path_in(dir)) {
            if !path.ends_with(StoreFile::Lock.name())
                && let Ok(sample) = Sample::read(fs, &path)
                && sample.size > 0
            {
                return Ok(Self::Reader(path, sample));
            }
        }
        Ok(Self::Unknown)
    }

    /// Changes nothing in whatever folder `dir` leads to.
    pub(super) fn check(&self, fs: &dyn FileSystem, dir: &Path) -> io::Result<()> {
        let is_same = match self {
            Self::Unknown => true,
            Self::LockFile(id) => {
                let found = Self::of_lock_file(fs, dir).transpose()?;
                matches!(found, Some(Self::LockFile(found)) if found == *id)
            }
            Self::Writer { can_probe_lock, manifests } => {
                // The manifest comes first, so that the probe seldom takes another store's lock.
                has_manifest(fs, dir, manifests)? && (!can_probe_lock || is_locked(fs, dir)?)
            }
            Self::Reader(path, sample) => {
                if_found(Sample::read(fs, path).map_err(as_io_error))?.as_ref() == Some(sample)
            }
        };
        if is_same {
            return Ok(());
        }
        // Not `NotFound`, which callers take for damage or for a removal that is already done.
        Err(io::Error::other(match self {
            Self::LockFile(_) => "the store's folder or its LOCK was removed while it was open",
            _ => "the store's folder was moved, removed or replaced while it was open",
        }))
    }

    /// Renames `from` to the manifest's name, and knows the folder by it from then on.
    pub(super) fn replace_manifest(
        &self,
        fs: &dyn FileSystem,
        from: &Path,
        to: &Path,
    ) -> io::Result<()> {
        let Self::Writer { manifests, .. } = self else { return fs.rename(from, to) };
        let head = Some(read_head(fs, from)?.ok_or(ErrorKind::NotFound)?);
        manifests.lock().push(head.clone());
        fs.rename(from, to)?;
        *manifests.lock() = vec![head];
        Ok(())
    }
}

impl Sample {
    fn read(fs: &dyn FileSystem, path: &Path) -> Result<Self> {
        let file = InputFile::open(fs, path, ReadMode::Buffered)?;
        let size = file.size()?;
        let len = size.min(SAMPLE_BYTES);
        Ok(Self { size, head: file.read(0, len)?, tail: file.read(size - len, len)? })
    }
}

fn has_manifest(
    fs: &dyn FileSystem,
    dir: &Path,
    manifests: &Mutex<Vec<ManifestHead>>,
) -> io::Result<bool> {
    loop {
        let known = manifests.lock().clone();
        let found = read_head(fs, &StoreFile::Manifest.path_in(dir))?;
        let is_known = known.iter().any(|known| match (known, &found) {
            // A manifest that was shorter than the sample may have grown.
            (Some(known), Some(found)) => found.starts_with(known),
            _ => *known == found,
        });
        // Otherwise another thread has replaced the manifest meanwhile.
        if is_known || *manifests.lock() == known {
            return Ok(is_known);
        }
    }
}

/// Whether some writer holds the folder's lock.
fn is_locked(fs: &dyn FileSystem, dir: &Path) -> io::Result<bool> {
    match if_found(fs.lock(&StoreFile::Lock.path_in(dir), LockMode::Shared)) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(true),
        probe => probe.map(|_| false),
    }
}

fn read_head(fs: &dyn FileSystem, path: &Path) -> io::Result<ManifestHead> {
    let file = InputFile::open(fs, path, ReadMode::Buffered);
    let head = file.and_then(|file| file.read(0, file.size()?.min(SAMPLE_BYTES)));
    if_found(head.map_err(as_io_error))
}

fn as_io_error(error: Error) -> io::Error {
    io::Error::new(error.io_kind().unwrap_or(ErrorKind::InvalidData), error)
}

fn if_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
