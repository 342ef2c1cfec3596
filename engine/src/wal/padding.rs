//! Writes zeros ahead of a log that is synced often. A sync of bytes that replace them changes no
//! metadata, so it needs no commit of the file system's journal.

use std::io::ErrorKind;

use crate::error::Result;
use crate::fs::OutputFile;

/// A log is padded after this many small syncs in a row.
const MIN_STREAK: u64 = 16;
/// Beside a larger sync, the journal's commit costs less than writing everything twice.
const SMALL_SYNC_BYTES: u64 = 16 << 10;
/// The padding grows with the streak.
const BYTES_PER_SYNC: u64 = 256;
const MAX_BYTES: u64 = 256 << 10;

#[derive(Default)]
pub(super) struct Padding {
    synced: u64,
    streak: u64,
    /// The file is no longer than this, or than its records. 0 if it was never padded.
    end: u64,
    is_unsupported: bool,
}

impl Padding {
    /// Comes before an append that ends at `end`, to a file that is `synced` so far.
    #[inline]
    pub(super) fn prepare(&mut self, file: &OutputFile, synced: u64, end: u64) {
        if synced != self.synced {
            self.streak =
                if synced - self.synced <= SMALL_SYNC_BYTES { self.streak + 1 } else { 0 };
            self.synced = synced;
        }
        if self.streak >= MIN_STREAK && end > self.end && end - synced <= SMALL_SYNC_BYTES {
            self.extend(file, end + MAX_BYTES.min(self.streak * BYTES_PER_SYNC));
        }
    }

    /// Cuts the file back to its records, which end at `len`. Returns whether it was ever padded.
    pub(super) fn remove(&mut self, file: &OutputFile, len: u64) -> Result<bool> {
        let was_padded = std::mem::take(self).end > 0;
        if was_padded { file.pad_to(len).map(|()| true) } else { Ok(false) }
    }

    /// It only saves time, so a failure is left for the append or the sync to meet.
    #[cold]
    fn extend(&mut self, file: &OutputFile, end: u64) {
        if !self.is_unsupported {
            match file.pad_to(end) {
                Err(error) if error.io_kind() == Some(ErrorKind::Unsupported) && self.end == 0 => {
                    self.is_unsupported = true
                }
                _ => self.end = end,
            }
        }
    }
}
