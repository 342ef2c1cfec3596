//! Finds or creates the store in a folder, and locks it.

use std::io::ErrorKind;

use crate::error::{Error, Result};
use crate::fs::{Folder, InputFile, Listing, LockMode, ReadMode, StoreFile};
use crate::options::Options;
use crate::settings::Settings;
use crate::versions::catalog::{Catalog, DEFAULT_KEYSPACE_ID, DEFAULT_KEYSPACE_NAME};
use crate::versions::change::Change;
use crate::versions::manifest::{FRAMING, Manifest};

/// Dropping it frees the folder.
pub(super) type FolderLock = Box<dyn Send + Sync>;

/// Locks a folder that holds a store, after making one in it if that is asked for and safe.
pub(super) fn lock_or_create(folder: Folder, options: &Options) -> Result<(Folder, FolderLock)> {
    let may_create = options.create_if_missing && !options.read_only;
    let holds_store = |folder| holds_store(folder, may_create, options.create_beside_other_files);
    // Checked before the lock too, since locking makes a file.
    if !holds_store(&folder)? {
        folder.create_all()?;
    }
    let lock =
        folder.lock(if options.read_only { LockMode::Shared } else { LockMode::Exclusive })?;
    if !holds_store(&folder)? {
        // A store exists from this rename on, and until then has no log and no table.
        let mut catalog = Catalog::default();
        catalog.apply_all([Change::Keyspace(
            DEFAULT_KEYSPACE_ID,
            DEFAULT_KEYSPACE_NAME.to_owned(),
            Settings::default(),
        )]);
        Manifest::create(&folder, catalog)?;
    }
    Ok((folder, lock))
}

/// Keeps to a folder that holds a store, with no lock.
pub(super) fn follow(folder: Folder) -> Result<Folder> {
    holds_store(&folder, false, false)?;
    folder.follow()?;
    Ok(folder)
}

/// Whether the folder's manifest is another program's.
pub(super) fn is_foreign(folder: &Folder, listing: &Listing) -> Result<bool> {
    let is_alone = listing.ours.iter().all(|file| file.number().is_none());
    Ok(is_alone && listing.ours.contains(&StoreFile::Manifest) && !starts_as_a_manifest(folder)?)
}

/// `false` only if a store may be created there.
fn holds_store(folder: &Folder, may_create: bool, beside_others: bool) -> Result<bool> {
    let not_a_store = |reason: String| Err(Error::NotAStore { path: folder.path.clone(), reason });
    let listing = match folder.list() {
        Err(error) => match error.io_kind() {
            Some(ErrorKind::NotFound) if may_create => return Ok(false),
            Some(ErrorKind::NotFound) => {
                return not_a_store("the folder does not exist".to_owned());
            }
            Some(ErrorKind::NotADirectory) => return not_a_store("it is not a folder".to_owned()),
            _ => return Err(error),
        },
        Ok(listing) => listing,
    };
    if listing.ours == [StoreFile::Manifest] && is_foreign(folder, &listing)? {
        not_a_store("its MANIFEST is another program's".to_owned())
    } else if listing.ours.contains(&StoreFile::Manifest) {
        Ok(true)
    } else if listing.ours.iter().any(|file| file.number().is_some()) {
        Err(Error::corruption(&folder.path_of(StoreFile::Manifest), 0, "the file is missing"))
    } else if let Some(name) = listing.foreign.first().filter(|_| !(may_create && beside_others)) {
        not_a_store(format!("it holds other files, such as {}", name.display()))
    } else if may_create {
        Ok(false)
    } else {
        not_a_store("the folder is empty".to_owned())
    }
}

fn starts_as_a_manifest(folder: &Folder) -> Result<bool> {
    let file =
        InputFile::open(&*folder.fs, &folder.path_of(StoreFile::Manifest), ReadMode::Buffered)?;
    Ok(file.read(0, file.size()?.min(FRAMING.magic.len() as u64))? == FRAMING.magic)
}
