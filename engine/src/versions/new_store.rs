//! Writes a whole store into an empty folder, for a checkpoint or a salvage.

use super::catalog::Catalog;
use super::manifest::Manifest;
use crate::error::Result;
use crate::fs::{Folder, StoreFile};

/// `fill` writes the tables and names them in the catalog. The manifest comes last, so a store
/// that is cut short never opens. On an error the files are removed.
pub(crate) fn write_new_store<T>(
    folder: Folder,
    fill: impl FnOnce(&Folder, &mut Catalog) -> Result<T>,
) -> Result<T> {
    folder.create_empty()?;
    let _claim = folder.claim()?;
    let write = || {
        let mut catalog = Catalog::default();
        catalog.is_closed = true;
        let filled = fill(&folder, &mut catalog)?;
        folder.sync()?;
        Manifest::create(&folder, catalog)?;
        Ok(filled)
    };
    write().inspect_err(|_| {
        // The manifest goes first, so that what may be left is never taken for a store.
        folder.discard(StoreFile::Manifest);
        let files = folder.list().unwrap_or_default().ours;
        files.into_iter().rev().for_each(|file| folder.discard(file));
    })
}
