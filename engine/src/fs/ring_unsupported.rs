//! Stands in for `io_uring` outside Linux.

use std::io;

use bytes::Bytes;

use super::os_read::OsFile;

pub(super) enum Ring {}

impl Ring {
    pub(super) fn new(_: usize) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn read(
        &mut self,
        _: &[(OsFile<'_>, u64, usize)],
    ) -> io::Result<Vec<Option<Bytes>>> {
        match *self {}
    }
}
