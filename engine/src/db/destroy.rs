//! Deletes a whole store.

use std::path::Path;

use crate::error::Result;
use crate::options::Options;

/// Deletes the store at `path`, which no handle but a secondary may have open. Files that are not
/// the store's stay, and the folder goes only if it is then empty. A missing store is no error.
///
/// Of `options`, only the file system counts.
pub fn destroy(path: impl AsRef<Path>, options: &Options) -> Result<()> {
    crate::store::destroy(path.as_ref(), options)
}
