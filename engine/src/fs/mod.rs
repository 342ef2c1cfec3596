//! The file system as the store sees it. All I/O goes through [`FileSystem`], so that a test can
//! count it, fail it or cut the power under it.

mod batch;
mod descriptors;
#[cfg_attr(not(target_os = "linux"), path = "direct_unsupported.rs")]
mod direct;
#[cfg(unix)]
mod directory;
mod file;
mod file_pool;
mod folder;
mod guard;
mod identity;
mod internals;
mod names;
mod os_file;
mod os_read;
mod pinned;
mod prefetcher;
mod real;
#[cfg_attr(not(target_os = "linux"), path = "ring_unsupported.rs")]
mod ring;
#[cfg(feature = "simulation")]
#[doc(hidden)]
pub mod sim;
mod turns;

use std::ffi::OsString;
use std::fmt::Debug;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;
use std::time::SystemTime;

pub(crate) use batch::{BatchRead, BatchReader, MAX_BATCH_READS};
pub(crate) use file::{InputFile, OutputFile};
pub(crate) use file_pool::FilePool;
pub(crate) use folder::{Folder, Listing};
pub(crate) use guard::guarded;
use internals::Internals;
pub(crate) use names::StoreFile;
use os_read::OsFile;
pub(crate) use prefetcher::{Filled, Prefetcher};
pub use real::RealFileSystem;
use turns::DiskTurns;

/// The calls that the store makes on folders and names.
///
/// A change to a folder's names is durable only after [`sync_dir`](Self::sync_dir) on that folder.
///
/// A call that panics counts as one that failed, here and in the files that it returns. The store
/// opens its manifest and probes its own lock before each change and after each sync, to check that
/// the path still leads to its folder.
pub trait FileSystem: Debug + Send + Sync {
    /// Creates an empty file. Fails with `AlreadyExists` rather than replace one.
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>>;

    /// Opens a file for reading.
    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>>;

    /// The names in a folder, in any order.
    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>>;

    /// Creates one folder, whose parent exists.
    fn create_dir(&self, dir: &Path) -> io::Result<()>;

    /// Removes a name. Files that are open stay readable.
    fn remove_file(&self, path: &Path) -> io::Result<()>;

    /// Moves a file within its folder, replacing `to` atomically.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Gives the file at `from` the second name `to`.
    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Makes the folder's names durable.
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;

    /// Locks `path` until the result is dropped or the process dies. Fails with `WouldBlock` if a
    /// conflicting lock is held, by this process or another.
    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>>;

    /// Removes a folder that is empty. Only [`destroy`](crate::destroy) calls it, and leaves the
    /// folder if it fails, as it does by default.
    fn remove_dir(&self, _dir: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// A random number that ties a new file's checksums to it, so that no other file's bytes pass
    /// for its own. Only a test that needs the same bytes on every run should replace this.
    fn new_salt(&self) -> u32 {
        random_salt()
    }

    #[doc(hidden)]
    fn internals(&self) -> Internals<'_> {
        Internals::default()
    }
}

fn random_salt() -> u32 {
    // A forked process inherits the hasher's keys.
    RandomState::new().hash_one((std::process::id(), SystemTime::now())) as u32
}

/// A file that only grows. One thread may sync while another writes.
pub trait WritableFile: Send + Sync {
    /// Appends some of `bytes`, and returns how many. They survive the death of the process.
    fn write(&self, bytes: &[u8]) -> io::Result<usize>;

    /// Makes all earlier writes survive power loss. After a failure they may be gone, even if a
    /// later call succeeds.
    fn sync(&self) -> io::Result<()>;

    /// Sets the file's length to `len`, which is no less than what has been written. The rest reads
    /// as zeros, and [`write`](Self::write) goes on where it was, in their place.
    ///
    /// The store does that to a log that is synced often, so that a sync need not also record a new
    /// length. By default it fails with `Unsupported`, and the log just grows.
    fn pad_to(&self, _len: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// A file that many threads read at once.
pub trait ReadableFile: Send + Sync {
    /// Fills some of `buffer` from `offset`, and returns how many bytes: 0 at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// The file's length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Makes what an earlier process wrote to the file survive power loss. Only an open that finds
    /// the disk full calls it, and goes on if it fails, as it does by default.
    fn sync_written(&self) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    #[doc(hidden)]
    fn os_file(&self) -> Option<OsFile<'_>> {
        None
    }
}

/// How reads reach the disk.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReadMode {
    /// Through the operating system's page cache.
    Buffered,
    /// Past the page cache. Callers need not align anything.
    Direct,
}

/// Who else may hold a lock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockMode {
    /// Other shared holders. Writes nothing, and fails with `NotFound` if the file is missing.
    Shared,
    /// Nobody. Creates the file if it is missing.
    Exclusive,
}
