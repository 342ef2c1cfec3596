//! What the crate's own file systems offer beyond [`FileSystem`].

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::FileSystem;
use super::descriptors::Descriptors;

/// Other crates cannot name this type, so they cannot forward the method that returns it. If a
/// wrapper did, the store would go past it.
#[derive(Clone, Copy, Default)]
pub struct Internals<'a> {
    /// `None` if there are only paths.
    pub(super) directories: Option<&'a dyn Directories>,
    /// `None` if open files take the process's descriptors.
    pub(super) descriptors: Option<&'a Arc<Descriptors>>,
}

/// A device and an inode.
pub(super) type FileId = (u64, u64);

/// Directory descriptors.
pub(super) trait Directories {
    /// Opens the folder that `dir` leads to now. In the result, `dir` and the names directly in it
    /// mean that folder wherever it goes. Folders that `self` has open stay open in it.
    fn open_directory(&self, dir: &Path) -> io::Result<Arc<dyn FileSystem>>;

    fn file_id(&self, path: &Path) -> io::Result<FileId>;
}

impl fmt::Debug for Internals<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Internals").finish_non_exhaustive()
    }
}
