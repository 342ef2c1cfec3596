//! Stands in for `io_uring` outside Linux.

use std::io;
use std::ops::Range;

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

    pub(super) fn start(&mut self, _: OsFile<'_>, _: Vec<u8>, _: u64, _: usize) -> io::Result<()> {
        match *self {}
    }

    pub(super) fn finish(&mut self) -> Option<(Vec<u8>, Range<usize>)> {
        match *self {}
    }
}
