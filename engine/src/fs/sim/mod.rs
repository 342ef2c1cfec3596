//! A file system in memory that counts calls, fails on request and loses power.
//!
//! ```
//! use std::path::Path;
//! use fusekv::fs::FileSystem;
//! use fusekv::fs::sim::SimFileSystem;
//!
//! let fs = SimFileSystem::new();
//! let file = fs.create(Path::new("/log"))?;
//! fs.sync_dir(Path::new("/"))?;
//! file.write(b"safe")?;
//! file.sync()?;
//! file.write(b" at risk")?;
//!
//! assert_eq!(fs.after_process_death().read_file("/log")?, b"safe at risk");
//! assert!(fs.after_power_loss(7).read_file("/log")?.starts_with(b"safe"));
//! # Ok::<(), std::io::Error>(())
//! ```

mod calls;
mod fault;
mod file;
mod power;
#[cfg(test)]
mod tests;
mod tree;

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::descriptors::Descriptors;
use fault::Gate;
pub use fault::{Call, CallKind, Fault};
use power::PowerLoss;
use tree::Tree;

/// A [`FileSystem`](super::FileSystem) in memory. Clones share one disk.
///
/// It starts with the folder `/`, which is also where relative paths begin. A crash does not
/// change it: [`after_power_loss`](Self::after_power_loss) and
/// [`after_process_death`](Self::after_process_death) return a separate disk for the next process.
/// The same calls and seeds always give the same bytes.
#[derive(Clone, Default)]
pub struct SimFileSystem(Arc<Disk>, Access);

/// How one handle of the disk resolves paths.
#[derive(Clone, Default)]
struct Access {
    is_paths_only: bool,
    /// The folders that stand for directory descriptors, latest last.
    open_folders: Vec<(PathBuf, usize)>,
}

#[derive(Default)]
struct Disk {
    /// Held for every change, to a file's bytes too, so that a crash sees a single moment.
    tree: Mutex<Tree>,
    gate: Gate,
    reads: AtomicU64,
    bytes_read: AtomicU64,
    bytes_written: AtomicU64,
    syncs: AtomicU64,
    open_files: AtomicU64,
    open_file_limit: Mutex<Option<u64>>,
    descriptors: OwnDescriptors,
}

/// Each disk stands for a process of its own, so that tests in one process do not disturb each other.
struct OwnDescriptors(Arc<Descriptors>);

impl Default for OwnDescriptors {
    fn default() -> Self {
        Self(Descriptors::new(|| usize::MAX))
    }
}

/// What a [`SimFileSystem`] has been asked to do so far.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Calls of every kind, failed ones too. This is the next [`Call::number`].
    pub calls: u64,
    /// Reads that were carried out.
    pub reads: u64,
    /// Bytes that they returned.
    pub bytes_read: u64,
    /// Bytes appended to files.
    pub bytes_written: u64,
    /// Syncs of files that were carried out.
    pub syncs: u64,
    /// Files open now, for reading or writing.
    pub open_files: u64,
}

impl SimFileSystem {
    /// An empty disk with unlimited room.
    pub fn new() -> Self {
        Self::default()
    }

    /// The disk as the next process would find it if this one were killed now. Every write is
    /// there, and what was not synced is still at risk. Locks, faults and counts start afresh.
    #[must_use]
    pub fn after_process_death(&self) -> Self {
        self.holding(self.0.tree.lock().copy(None))
    }

    /// The disk as it might be found if power failed now.
    ///
    /// All that was synced is there. Of the rest, `seed` picks what survives: any subset of the
    /// creates, links, renames and removals, and for each file any length, with sectors that hold
    /// zeros, noise or the bytes of a removed file. Seed 0 keeps nothing that was not synced.
    #[must_use]
    pub fn after_power_loss(&self, seed: u64) -> Self {
        self.holding(self.0.tree.lock().copy(Some(PowerLoss::new(seed))))
    }

    fn holding(&self, tree: Tree) -> Self {
        Self(Arc::new(Disk { tree: Mutex::new(tree), ..Disk::default() }), self.1.clone())
    }

    /// The same disk without directory descriptors, as a user's file system is.
    #[must_use]
    pub fn paths_only(&self) -> Self {
        Self(self.0.clone(), Access { is_paths_only: true, open_folders: Vec::new() })
    }

    /// Asks `choose` before every call whether it should go wrong.
    ///
    /// It runs on the calling thread with no lock of the disk held, so it may also block, to make
    /// a call slow, or use the disk.
    pub fn set_faults(&self, choose: impl Fn(&Call<'_>) -> Option<Fault> + Send + Sync + 'static) {
        self.0.gate.set(Some(Arc::new(choose)));
    }

    /// Undoes [`set_faults`](Self::set_faults). A halted disk stays halted.
    pub fn clear_faults(&self) {
        self.0.gate.set(None);
    }

    /// Whether a call has met [`Fault::Halt`].
    pub fn is_halted(&self) -> bool {
        self.0.gate.is_halted()
    }

    /// Limits the total size of all files. A write fills what room is left, and the next one fails
    /// with `StorageFull`. A file gives its room back once it is removed and closed.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.0.tree.lock().capacity_bytes = bytes;
    }

    /// The total size of all files, with those that are removed but still open.
    pub fn used_bytes(&self) -> u64 {
        self.0.tree.lock().used_bytes()
    }

    /// While this many files are open, calls that need a descriptor fail with `EMFILE`.
    pub fn set_open_file_limit(&self, files: Option<u64>) {
        *self.0.open_file_limit.lock() = files;
    }

    /// Durably moves a folder to a new name, as another program would. Not counted, and meets no
    /// fault.
    pub fn move_folder(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<()> {
        self.0.tree.lock().move_folder(from.as_ref(), to.as_ref())
    }

    /// Durably removes a folder with its files. Not counted, and meets no fault.
    pub fn remove_folder(&self, dir: impl AsRef<Path>) -> io::Result<()> {
        self.0.tree.lock().remove_folder(dir.as_ref())
    }

    /// Durably copies the files of a folder into a new one, whatever room is left. Not counted, and
    /// meets no fault.
    pub fn copy_folder(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<()> {
        self.0.tree.lock().copy_folder(from.as_ref(), to.as_ref())
    }

    /// Makes every change and every sync fail with `ReadOnlyFilesystem`, or lifts that.
    pub fn set_read_only(&self, read_only: bool) {
        self.0.tree.lock().read_only = read_only;
    }

    /// Creates the folder `dir`, durably, as another device: hard links into or out of it fail
    /// with `CrossesDevices`.
    pub fn mount(&self, dir: impl AsRef<Path>) -> io::Result<()> {
        self.0.tree.lock().mount(dir.as_ref())
    }

    /// The counts so far.
    pub fn counts(&self) -> Counts {
        Counts {
            calls: self.0.gate.calls(),
            reads: self.0.reads.load(Relaxed),
            bytes_read: self.0.bytes_read.load(Relaxed),
            bytes_written: self.0.bytes_written.load(Relaxed),
            syncs: self.0.syncs.load(Relaxed),
            open_files: self.0.open_files.load(Relaxed),
        }
    }

    /// A file's bytes. Not counted, and meets no fault.
    pub fn read_file(&self, path: impl AsRef<Path>) -> io::Result<Vec<u8>> {
        Ok(self.0.tree.lock().file(path.as_ref())?.bytes().to_vec())
    }

    /// Durably replaces the bytes of a file that exists, as damage would: open handles and hard
    /// links see the change. Not counted, and meets no fault.
    pub fn overwrite_file(&self, path: impl AsRef<Path>, bytes: &[u8]) -> io::Result<()> {
        self.0.tree.lock().file(path.as_ref())?.overwrite(bytes);
        Ok(())
    }
}

impl fmt::Debug for SimFileSystem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("SimFileSystem");
        fields.field("counts", &self.counts());
        fields.finish_non_exhaustive()
    }
}
