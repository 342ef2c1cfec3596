//! Reads on a thread of its own, while its owner works on the bytes before.
//!
//! `io_uring` would need no thread, but a read that ends while the caller is in a system call of its
//! own makes that call fail with `EINTR`.

use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use parking_lot::Mutex;

use super::InputFile;

struct Request {
    file: Arc<InputFile>,
    buffer: Vec<u8>,
    offset: u64,
    len: usize,
}

/// Bytes of a file.
pub(crate) struct Filled {
    pub(crate) buffer: Vec<u8>,
    /// Where they lie in the buffer.
    pub(crate) place: Range<usize>,
    /// Where they start in the file.
    pub(crate) offset: u64,
}

/// Its thread ends after it is dropped.
pub(crate) struct Prefetcher {
    requests: Sender<Request>,
    /// The lock is never taken. It lets threads share a cursor.
    results: Mutex<Receiver<Option<Filled>>>,
    is_reading: bool,
}

impl Prefetcher {
    /// `None` if no thread can be started.
    pub(crate) fn spawn() -> Option<Self> {
        let ((requests, received), (sender, results)) = (mpsc::channel(), mpsc::channel());
        let work = move || {
            for Request { file, mut buffer, offset, len } in received {
                let place = file.read_into(&mut buffer, offset, len).ok();
                _ = sender.send(place.map(|place| Filled { buffer, place, offset }));
            }
        };
        thread::Builder::new().name("fusekv-readahead".to_owned()).spawn(work).ok()?;
        Some(Self { requests, results: results.into(), is_reading: false })
    }

    /// Begins to read into `buffer`, in place of any read that has not been finished.
    pub(crate) fn start(&mut self, file: Arc<InputFile>, buffer: Vec<u8>, offset: u64, len: usize) {
        self.finish();
        self.is_reading = self.requests.send(Request { file, buffer, offset, len }).is_ok();
    }

    /// Waits for the read that was started. `None` if there is none, or it has failed.
    pub(crate) fn finish(&mut self) -> Option<Filled> {
        std::mem::take(&mut self.is_reading).then(|| self.results.get_mut().recv().ok()?)?
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::fs::sim::SimFileSystem;
    use crate::fs::{OutputFile, ReadMode};

    #[test]
    fn it_gives_the_last_read_that_was_started_and_nothing_for_one_that_fails() {
        let (fs, path) = (SimFileSystem::new(), Path::new("/file"));
        OutputFile::create(&fs, path).unwrap().write(b"0123456789").unwrap();
        let file = Arc::new(InputFile::open(&fs, path, ReadMode::Buffered).unwrap());
        let mut prefetcher = Prefetcher::spawn().unwrap();
        let mut read = |places: &[(u64, usize)]| {
            for &(offset, len) in places {
                prefetcher.start(file.clone(), Vec::new(), offset, len);
            }
            prefetcher.finish().map(|it| (it.offset, it.buffer[it.place].to_vec()))
        };
        assert_eq!(read(&[(0, 2), (3, 4)]), Some((3, b"3456".to_vec())));
        assert_eq!(read(&[]), None);
        assert_eq!(read(&[(8, 4)]), None);
    }
}
