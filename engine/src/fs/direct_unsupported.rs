//! Stands in for direct I/O outside Linux.

use std::fs::File;
use std::io;
use std::path::Path;

use super::ReadableFile;

pub(super) fn open(
    _: &Path,
    _: impl FnOnce(i32) -> io::Result<File>,
) -> io::Result<Box<dyn ReadableFile>> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "direct I/O needs Linux"))
}
