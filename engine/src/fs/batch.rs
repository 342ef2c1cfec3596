//! Issues reads together where the system can. Where it cannot, the caller makes them one by one.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use parking_lot::Mutex;

use super::descriptors::{Descriptors, Held};
use super::ring::Ring;
use super::{FileSystem, InputFile};

pub(crate) const MAX_BATCH_READS: usize = 64;
/// Each takes a descriptor. A thread that finds none idle makes its own.
const MAX_IDLE_RINGS: usize = 8;

pub(crate) struct BatchRead {
    pub(crate) file: Arc<InputFile>,
    pub(crate) offset: u64,
    pub(crate) len: usize,
}

pub(crate) struct BatchReader {
    fs: Arc<dyn FileSystem>,
    is_enabled: AtomicBool,
    idle: Mutex<Vec<(Ring, Held)>>,
    new_ring: fn(usize) -> io::Result<Ring>,
}

impl BatchReader {
    pub(super) fn new(fs: Arc<dyn FileSystem>, is_enabled: bool) -> Self {
        Self { fs, is_enabled: is_enabled.into(), idle: Mutex::default(), new_ring: Ring::new }
    }

    /// False once it is known that no batch will be read.
    #[inline]
    pub(crate) fn is_enabled(&self) -> bool {
        self.is_enabled.load(Relaxed)
    }

    /// The bytes of each read that succeeded in full, or `None` if none was made.
    pub(crate) fn read(&self, reads: &[BatchRead]) -> Option<Vec<Option<Bytes>>> {
        let direct = reads.iter().map(|read| Some((read.file.os_file()?, read.offset, read.len)));
        let Some(reads) = direct.collect::<Option<Vec<_>>>() else {
            self.is_enabled.store(false, Relaxed);
            return None;
        };
        let idle = self.idle.lock().pop();
        let (mut ring, descriptor) = idle.or_else(|| self.make_ring())?;
        let results = ring.read(&reads).inspect_err(|error| self.note_failure(error)).ok()?;
        // A kernel that has rings but not their reads fails every one.
        if results.iter().all(Option::is_none) {
            self.is_enabled.store(false, Relaxed);
        }
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE_RINGS {
            idle.push((ring, descriptor));
        }
        Some(results)
    }

    pub(crate) fn close(&self) {
        self.is_enabled.store(false, Relaxed);
        self.idle.lock().clear();
    }

    /// Each failure of the system call leaks a batch's buffers, so it must not come again.
    fn note_failure(&self, error: &io::Error) {
        if error.raw_os_error().is_some() {
            tracing::warn!(%error, "io_uring has failed, so a multi-get reads one block at a time");
            self.is_enabled.store(false, Relaxed);
        }
    }

    fn make_ring(&self) -> Option<(Ring, Held)> {
        let ring = (self.new_ring)(MAX_BATCH_READS).inspect_err(|error| {
            // A lack of descriptors or memory may pass.
            if matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::PermissionDenied | ErrorKind::InvalidInput) {
                tracing::info!(%error, "there is no io_uring, so a multi-get reads one block at a time");
                self.is_enabled.store(false, Relaxed);
            }
        });
        Some((ring.ok()?, Descriptors::of(&*self.fs).hold()))
    }
}

#[cfg(target_os = "linux")]
#[cfg(test)]
mod tests {
    use super::*;
    use crate::fs::{ReadMode, RealFileSystem};

    const FILE_BYTES: u64 = 20_000;

    fn reads_of(mode: ReadMode) -> Vec<BatchRead> {
        // Beside the test's binary, since the temporary folder is often in memory.
        let folder = std::env::current_exe().unwrap().with_file_name("");
        let file = tempfile::NamedTempFile::new_in(folder).unwrap();
        std::fs::write(&file, Vec::from_iter((0..FILE_BYTES).map(|at| (at % 251) as u8))).unwrap();
        let file = Arc::new(InputFile::open(&RealFileSystem, file.path(), mode).unwrap());
        let places =
            [0, 1, 511, 4096, FILE_BYTES - 513].map(|at| [1, 512, 513, 5000].map(|len| (at, len)));
        let read = |&(offset, len)| BatchRead { file: file.clone(), offset, len };
        places.as_flattened().iter().map(read).collect()
    }

    #[test]
    fn a_batch_gives_what_single_reads_give() {
        let reader = BatchReader::new(Arc::new(RealFileSystem), true);
        for reads in [ReadMode::Buffered, ReadMode::Direct].map(reads_of) {
            let single =
                reads.iter().map(|it| it.file.read(it.offset, it.len as u64).ok().map(Bytes::from));
            // Where the system forbids rings, that must have been noticed.
            let expected = Ring::new(1).is_ok().then(|| single.collect());
            assert_eq!(reader.read(&reads), expected);
            assert_eq!(reader.is_enabled(), expected.is_some());
        }
    }

    #[test]
    fn a_ring_that_cannot_be_entered_is_the_last() {
        let new_ring = Ring::that_cannot_be_entered;
        let reader = BatchReader { new_ring, ..BatchReader::new(Arc::new(RealFileSystem), true) };
        assert_eq!(reader.read(&reads_of(ReadMode::Direct)), None);
        assert!(!reader.is_enabled());
    }

    #[test]
    fn a_ring_that_is_missing_or_forbidden_is_not_asked_for_again() {
        let failures: [(fn(usize) -> _, _); 3] = [
            (|_| Err(io::Error::from_raw_os_error(libc::ENOSYS)), false),
            (|_| Err(io::Error::from_raw_os_error(libc::EPERM)), false),
            (|_| Err(io::Error::from_raw_os_error(libc::EMFILE)), true),
        ];
        for (new_ring, is_tried_again) in failures {
            let reader =
                BatchReader { new_ring, ..BatchReader::new(Arc::new(RealFileSystem), true) };
            assert_eq!(reader.read(&reads_of(ReadMode::Buffered)), None);
            assert_eq!(reader.is_enabled(), is_tried_again);
        }
    }
}
