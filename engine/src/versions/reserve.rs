//! A file that holds back room, so that a store can record a deletion on a disk that is full.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::error::Result;
use crate::fs::{Folder, StoreFile};

/// A smaller store has no reserve: it has too little to give back.
pub(crate) const MIN_STORE_BYTES: u64 = 64 << 10;
const MIN_RESERVE_BYTES: usize = 32 << 10;
/// For the changes that come with the new manifest, and the last block of the file.
const SPARE_BYTES: usize = 8 << 10;

#[derive(Default)]
pub(super) struct Reserve {
    /// The file's size, once that is known.
    held: Mutex<Option<usize>>,
    manifest_bytes: AtomicUsize,
}

impl Reserve {
    pub(super) fn set_manifest_bytes(&self, bytes: usize) {
        self.manifest_bytes.store(bytes, Relaxed);
    }

    /// Holds enough for a new manifest.
    pub(super) fn keep(&self, folder: &Folder) -> Result<()> {
        let mut held = self.held.lock();
        let on_disk = || folder.open(StoreFile::Reserve).and_then(|file| file.size()).unwrap_or(0);
        let needed = self.manifest_bytes.load(Relaxed) + SPARE_BYTES;
        if *held.get_or_insert_with(|| on_disk() as usize) >= needed {
            return Ok(());
        }
        *held = None;
        folder.remove(StoreFile::Reserve)?;
        // A file system that compresses would hold back nothing for zeros.
        let words = 0..(needed + needed / 2).max(MIN_RESERVE_BYTES) / size_of::<u64>();
        let noise: Vec<_> = words
            .flat_map(|word| fusekv_filter::hash_key(&word.to_le_bytes()).to_le_bytes())
            .collect();
        folder.create(StoreFile::Reserve)?.write(&noise)?;
        *held = Some(noise.len());
        Ok(())
    }

    pub(super) fn release(&self, folder: &Folder) -> Result<()> {
        let mut held = self.held.lock();
        *held = None;
        folder.remove(StoreFile::Reserve)
    }
}
