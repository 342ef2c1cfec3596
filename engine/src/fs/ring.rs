//! Many reads in one system call, and a read that runs beside its caller, through `io_uring`.

#![allow(unsafe_code, reason = "the kernel fills buffers that it knows only by their addresses")]

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;

use bytes::Bytes;
use io_uring::{IoUring, opcode, squeue, types};

use super::os_read::{OsFile, Sectors};

pub(super) struct Ring {
    ring: IoUring,
    /// A forked child shares the queues with its parent, and must leave them alone.
    process: u32,
    /// The read that [`start`](Self::start) began. The kernel may be writing to its buffer.
    started: Option<(Vec<u8>, Sectors)>,
}

impl Ring {
    pub(super) fn new(entries: usize) -> io::Result<Self> {
        Ok(Self { ring: IoUring::new(entries as u32)?, process: std::process::id(), started: None })
    }

    /// Reads each file's offset and length. A read that fails or is short gives `None`. After an
    /// error, the ring must be dropped.
    pub(super) fn read(
        &mut self,
        reads: &[(OsFile<'_>, u64, usize)],
    ) -> io::Result<Vec<Option<Bytes>>> {
        self.check_room(reads.len())?;
        let mut buffers = Vec::with_capacity(reads.len());
        for (index, &(file, offset, len)) in reads.iter().enumerate() {
            let mut buffer = vec![0; file.buffer_bytes(len)];
            let (read, sectors) = read_entry(file, &mut buffer, offset, len);
            let read = read.user_data(index as u64);
            // SAFETY: The file is borrowed for the whole call. The buffer's bytes are neither used
            // nor freed until the read has completed, and are leaked if that is not known.
            let pushed = unsafe { self.ring.submission().push(&read) };
            buffers.push((buffer, sectors, 0));
            // Nothing has been submitted yet, and the caller drops the ring.
            pushed.map_err(io::Error::other)?;
        }
        let mut pending = reads.len();
        while pending > 0 {
            match self.ring.submit_and_wait(pending) {
                Err(error) if error.kind() != ErrorKind::Interrupted => {
                    std::mem::forget(buffers);
                    return Err(error);
                }
                _ => {}
            }
            for completed in self.ring.completion() {
                buffers[completed.user_data() as usize].2 = completed.result().max(0) as usize;
                pending -= 1;
            }
        }
        let results = buffers.into_iter().map(|(buffer, sectors, filled)| {
            (sectors.wanted_of(filled) == sectors.wanted.len())
                .then(|| Bytes::from(buffer).slice(sectors.wanted))
        });
        Ok(results.collect())
    }

    /// Begins to read into `buffer`, which must have [room](OsFile::buffer_bytes) for `len` bytes.
    /// After an error, the ring must be dropped.
    pub(super) fn start(
        &mut self,
        file: OsFile<'_>,
        mut buffer: Vec<u8>,
        offset: u64,
        len: usize,
    ) -> io::Result<()> {
        self.check_room(1)?;
        let (read, sectors) = read_entry(file, &mut buffer, offset, len);
        // SAFETY: The kernel holds the file once the read is submitted, and a ring that fails to
        // submit it is not used again. The buffer stays in `started`, unused, until the read has
        // completed, and is leaked if that is not known.
        unsafe { self.ring.submission().push(&read) }.map_err(io::Error::other)?;
        if !matches!(self.ring.submit(), Ok(1)) {
            std::mem::forget(buffer);
            return Err(ErrorKind::Other.into());
        }
        self.started = Some((buffer, sectors));
        Ok(())
    }

    /// Waits for the read that was started. Returns its buffer, and where the bytes that came lie
    /// there. After `None`, the ring must be dropped.
    pub(super) fn finish(&mut self) -> Option<(Vec<u8>, Range<usize>)> {
        let (buffer, sectors) = self.started.take()?;
        while self.process == std::process::id() {
            if let Some(completed) = self.ring.completion().next() {
                let len = sectors.wanted_of(completed.result().max(0) as usize);
                return Some((buffer, sectors.wanted.start..sectors.wanted.start + len));
            }
            if self.ring.submit_and_wait(1).is_err_and(|it| it.kind() != ErrorKind::Interrupted) {
                break;
            }
        }
        std::mem::forget(buffer);
        None
    }

    fn check_room(&mut self, reads: usize) -> io::Result<()> {
        let is_free = self.process == std::process::id() && self.started.is_none();
        match is_free && reads <= self.ring.submission().capacity() {
            true => Ok(()),
            false => Err(ErrorKind::InvalidInput.into()),
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        self.finish();
    }
}

fn read_entry(
    file: OsFile<'_>,
    buffer: &mut [u8],
    offset: u64,
    len: usize,
) -> (squeue::Entry, Sectors) {
    let sectors = file.sectors(buffer, offset, len);
    let (target, fd) = (&mut buffer[sectors.in_buffer.clone()], types::Fd(file.file.as_raw_fd()));
    let read = opcode::Read::new(fd, target.as_mut_ptr(), target.len() as u32);
    (read.offset(sectors.offset).build(), sectors)
}
