//! Many reads in one system call, through `io_uring`.

#![allow(unsafe_code, reason = "the kernel fills buffers that it knows only by their addresses")]

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;

use bytes::Bytes;
use io_uring::{IoUring, opcode, types};

use super::os_read::OsFile;

pub(super) struct Ring {
    ring: IoUring,
    /// A forked child shares the queues with its parent, and must leave them alone.
    process: u32,
}

impl Ring {
    pub(super) fn new(entries: usize) -> io::Result<Self> {
        Ok(Self { ring: IoUring::new(entries as u32)?, process: std::process::id() })
    }

    /// Reads each file's offset and length. A read that fails or is short gives `None`. After an
    /// error, the ring must be dropped.
    pub(super) fn read(
        &mut self,
        reads: &[(OsFile<'_>, u64, usize)],
    ) -> io::Result<Vec<Option<Bytes>>> {
        if self.process != std::process::id() || reads.len() > self.ring.submission().capacity() {
            return Err(ErrorKind::InvalidInput.into());
        }
        let mut buffers = Vec::with_capacity(reads.len());
        for (index, &(file, offset, len)) in reads.iter().enumerate() {
            let mut buffer = vec![0; file.buffer_bytes(len)];
            let sectors = file.sectors(&buffer, offset, len);
            let (target, fd) =
                (&mut buffer[sectors.in_buffer.clone()], types::Fd(file.file.as_raw_fd()));
            let read = opcode::Read::new(fd, target.as_mut_ptr(), target.len() as u32);
            let read = read.offset(sectors.offset).build().user_data(index as u64);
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
}
