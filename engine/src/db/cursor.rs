//! A position among the entries of a range, which lends them without copying.

use std::fmt;

use crate::error::{Error, Result};
use crate::key::successor;
use crate::read::Scan;

/// A key and its value, lent until the cursor moves.
type Lent<'a> = Option<(&'a [u8], &'a [u8])>;

/// A position in the range of an [`Iter`](crate::Iter), for scans that copy nothing or that change direction.
///
/// Each move returns the key and value that it lands on, or `None` if there is none in the range.
/// After `None` or an error, and at first, the cursor is on no entry: a seek puts it on one.
pub struct Cursor {
    pub(super) scan: Result<Scan>,
}

impl Cursor {
    pub(super) fn new(scan: Result<Scan>) -> Self {
        Self { scan }
    }

    /// The entry that it is on.
    #[inline]
    pub fn entry(&self) -> Lent<'_> {
        self.scan.as_ref().ok()?.entry()
    }

    /// Moves to the first entry.
    pub fn first(&mut self) -> Result<Lent<'_>> {
        self.seek([])
    }

    /// Moves to the last entry.
    pub fn last(&mut self) -> Result<Lent<'_>> {
        self.step(|scan| scan.seek_before(None))
    }

    /// Moves to the first entry at or after `key`.
    pub fn seek(&mut self, key: impl AsRef<[u8]>) -> Result<Lent<'_>> {
        self.step(|scan| scan.seek(key.as_ref()))
    }

    /// Moves to the last entry at or before `key`.
    pub fn seek_back(&mut self, key: impl AsRef<[u8]>) -> Result<Lent<'_>> {
        self.step(|scan| scan.seek_before(Some(&successor(key.as_ref()))))
    }

    /// Moves to the next entry.
    #[inline(always)]
    pub fn advance(&mut self) -> Result<Lent<'_>> {
        // Not through `step`, whose closure the compiler would not inline.
        let scan = self.scan.as_mut().map_err(|error| Error::clone(error))?;
        scan.advance()?;
        Ok(scan.entry())
    }

    /// Moves to the entry before.
    pub fn retreat(&mut self) -> Result<Lent<'_>> {
        self.step(Scan::retreat)
    }

    #[inline]
    fn step(&mut self, step: impl FnOnce(&mut Scan) -> Result<()>) -> Result<Lent<'_>> {
        Ok(self.moved(step)?.entry())
    }

    #[inline]
    pub(super) fn moved(&mut self, step: impl FnOnce(&mut Scan) -> Result<()>) -> Result<&Scan> {
        let scan = self.scan.as_mut().map_err(|error| Error::clone(error))?;
        step(scan).map(|()| &*scan)
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cursor").finish_non_exhaustive()
    }
}
