//! Removes a store.

use std::io::ErrorKind;
use std::path::Path;

use super::folder_lock::is_foreign;
use crate::error::{Error, Result};
use crate::fs::{Folder, LockMode, StoreFile};
use crate::options::Options;

/// The manifest goes first. What a crash leaves after that never opens, and can be destroyed again.
pub(crate) fn destroy(path: &Path, options: &Options) -> Result<()> {
    let folder = Folder::new(options.fs.clone(), path)?;
    let listing = match folder.list() {
        Err(error) if error.io_kind() == Some(ErrorKind::NotFound) => return Ok(()),
        listing => listing?,
    };
    let is_left_over =
        listing.ours.iter().any(|file| file.number().is_some()) || listing.foreign.is_empty();
    let has_manifest = listing.ours.contains(&StoreFile::Manifest);
    if is_foreign(&folder, &listing)? || !has_manifest && !is_left_over && !listing.ours.is_empty()
    {
        let reason = "it holds another program's files".to_owned();
        return Err(Error::NotAStore { path: folder.path.clone(), reason });
    }
    if !listing.ours.is_empty() {
        let _lock = folder.lock(LockMode::Exclusive)?;
        folder.remove(StoreFile::Manifest)?;
        folder.sync()?;
        let mut files = folder.list()?.ours;
        files.retain(|&file| file != StoreFile::Lock);
        files.into_iter().try_for_each(|file| folder.remove(file))?;
    }
    folder.remove_lock_and_folder()
}
