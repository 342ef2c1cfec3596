//! Reads that go straight to one of the operating system's files, with no copy.

use std::fs::File;
use std::ops::Range;

/// Other crates cannot name this type, so a file of a user's cannot hand it on. If one did, the
/// store would read past it.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub struct OsFile<'a> {
    pub(super) file: &'a File,
    /// What the offset, length and address of a read must be multiples of. 1 through the page cache.
    pub(super) alignment: usize,
}

/// The whole sectors around some bytes of a file, and their place in a buffer.
pub(super) struct Sectors {
    /// Where they start in the file.
    pub(super) offset: u64,
    pub(super) in_buffer: Range<usize>,
    /// The place of the bytes that were asked for.
    pub(super) wanted: Range<usize>,
}

impl OsFile<'_> {
    /// The size of a buffer that has room for the sectors of any `len` bytes, wherever it lies.
    pub(super) fn buffer_bytes(self, len: usize) -> usize {
        len + 3 * (self.alignment - 1)
    }

    pub(super) fn sectors(self, buffer: &[u8], offset: u64, len: usize) -> Sectors {
        let lead = (offset % self.alignment as u64) as usize;
        let start = buffer.as_ptr().addr().wrapping_neg() % self.alignment;
        Sectors {
            offset: offset - lead as u64,
            in_buffer: start..start + (lead + len).next_multiple_of(self.alignment),
            wanted: start + lead..start + lead + len,
        }
    }
}

impl Sectors {
    /// How many of the wanted bytes a read has brought that returned `filled`.
    pub(super) fn wanted_of(&self, filled: usize) -> usize {
        (self.in_buffer.start + filled).saturating_sub(self.wanted.start).min(self.wanted.len())
    }
}
