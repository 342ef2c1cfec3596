//! Many reads at once, through `io_uring`.

#![allow(unsafe_code, reason = "the kernel fills buffers that it knows only by their addresses")]

use std::io::{self, ErrorKind};
use std::mem::ManuallyDrop;
use std::os::fd::AsRawFd;

use bytes::Bytes;
use io_uring::{IoUring, opcode, types};

use super::os_read::{OsFile, Sectors};

/// The device starts on the first reads while the kernel prepares the rest.
const DIRECT_READS_PER_CALL: usize = 4;

pub(super) struct Ring {
    ring: IoUring,
    /// A forked child shares the queues with its parent, and must leave them alone.
    process: u32,
}

struct Buffer {
    bytes: Vec<u8>,
    sectors: Sectors,
    filled: usize,
}

impl Ring {
    pub(super) fn new(entries: usize) -> io::Result<Self> {
        Ok(Self { ring: IoUring::new(entries as u32)?, process: std::process::id() })
    }

    #[cfg(test)]
    pub(super) fn that_cannot_be_entered(entries: usize) -> io::Result<Self> {
        let ring = IoUring::builder().setup_r_disabled().build(entries as u32)?;
        Ok(Self { ring, process: std::process::id() })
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
        let mut buffers = ManuallyDrop::new(Vec::with_capacity(reads.len()));
        self.submit(reads, &mut buffers)?;
        self.wait(&mut buffers)?;
        let buffers = ManuallyDrop::into_inner(buffers);
        let results = buffers.into_iter().map(|Buffer { bytes, sectors, filled }| {
            (sectors.wanted_of(filled) == sectors.wanted.len())
                .then(|| Bytes::from(bytes).slice(sectors.wanted))
        });
        Ok(results.collect())
    }

    /// Queues each read, with a new buffer in `buffers`.
    fn submit(
        &mut self,
        reads: &[(OsFile<'_>, u64, usize)],
        buffers: &mut Vec<Buffer>,
    ) -> io::Result<()> {
        for (index, &(file, offset, len)) in reads.iter().enumerate() {
            if file.alignment > 1 && self.ring.submission().len() >= DIRECT_READS_PER_CALL {
                unless_interrupted(self.ring.submit())?;
            }
            let mut bytes = vec![0; file.buffer_bytes(len)];
            let sectors = file.sectors(&bytes, offset, len);
            let (target, fd) =
                (&mut bytes[sectors.in_buffer.clone()], types::Fd(file.file.as_raw_fd()));
            let read = opcode::Read::new(fd, target.as_mut_ptr(), target.len() as u32);
            let read = read.offset(sectors.offset).build().user_data(index as u64);
            buffers.push(Buffer { bytes, sectors, filled: 0 });
            // SAFETY: `read` borrows the file for its whole call. It neither uses nor frees the
            // buffer's bytes until the read has completed, and leaks them if that is not known.
            unsafe { self.ring.submission().push(&read) }.map_err(io::Error::other)?;
        }
        Ok(())
    }

    fn wait(&mut self, buffers: &mut [Buffer]) -> io::Result<()> {
        let mut pending = buffers.len();
        while pending > 0 {
            unless_interrupted(self.ring.submit_and_wait(pending))?;
            for completed in self.ring.completion() {
                buffers[completed.user_data() as usize].filled = completed.result().max(0) as usize;
                pending -= 1;
            }
        }
        Ok(())
    }
}

/// What an interrupted call has left in the queue goes with the next.
fn unless_interrupted(submitted: io::Result<usize>) -> io::Result<()> {
    match submitted {
        Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
        _ => Ok(()),
    }
}
