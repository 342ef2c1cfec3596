//! Sorted runs in temporary files, and their merge.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use anyhow::Result;

use super::batch::abbreviate;

const BUFFER_BYTES: usize = 128 << 10;
const RELEASE_BYTES: u64 = 2 << 20;

/// Entries with ascending, distinct keys: the two lengths as `u32`, the key, the value.
#[derive(Debug)]
pub(super) struct Run {
    file: File,
    /// How many merges its entries have been through.
    pub(super) generation: u32,
}

pub(super) struct RunWriter(BufWriter<File>);

impl RunWriter {
    /// The file has no name, so not even a killed process leaves it behind.
    pub(super) fn create(folder: &Path) -> io::Result<Self> {
        let file = tempfile::tempfile_in(folder)?;
        Ok(Self(BufWriter::with_capacity(BUFFER_BYTES, file)))
    }

    pub(super) fn write(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.0.write_all(&u32::try_from(key.len())?.to_le_bytes())?;
        self.0.write_all(&u32::try_from(value.len())?.to_le_bytes())?;
        self.0.write_all(key)?;
        Ok(self.0.write_all(value)?)
    }

    pub(super) fn finish(self, generation: u32) -> io::Result<Run> {
        let mut file = self.0.into_inner()?;
        file.rewind()?;
        Ok(Run { file, generation })
    }
}

/// Gives a file's space back as it is read, so that the merge's output can take its place, on disk
/// and in the page cache.
struct ReadOnce {
    file: File,
    position: u64,
}

impl Read for ReadOnce {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.file.read(buffer)?;
        let first = self.position / RELEASE_BYTES;
        self.position += bytes as u64;
        for chunk in first..self.position / RELEASE_BYTES {
            release(&self.file, chunk * RELEASE_BYTES);
        }
        Ok(bytes)
    }
}

#[cfg(target_os = "linux")]
fn release(file: &File, offset: u64) {
    use rustix::fs::{FallocateFlags as Flags, fallocate};
    // Where holes are not supported, the space comes back when the file is closed.
    let _ = fallocate(file, Flags::PUNCH_HOLE | Flags::KEEP_SIZE, offset, RELEASE_BYTES);
}

#[cfg(not(target_os = "linux"))]
fn release(_: &File, _: u64) {}

/// A run's next key. Its value stays in the file, so that only one is in memory at a time.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    abbreviation: u64,
    key: Vec<u8>,
    /// Among equal keys the newest run sorts first.
    run: Reverse<usize>,
    value_bytes: usize,
}

impl Head {
    fn read(&mut self, reader: &mut BufReader<ReadOnce>) -> io::Result<bool> {
        if reader.fill_buf()?.is_empty() {
            return Ok(false);
        }
        let mut lengths = [[0; 4]; 2];
        reader.read_exact(lengths.as_flattened_mut())?;
        let [key_bytes, value_bytes] = lengths.map(|length| u32::from_le_bytes(length) as usize);
        self.key.resize(key_bytes, 0);
        reader.read_exact(&mut self.key)?;
        (self.abbreviation, self.value_bytes) = (abbreviate(&self.key), value_bytes);
        Ok(true)
    }
}

/// Calls `each` for every key in ascending order, with its value from the last run that has it.
pub(super) fn merge(
    runs: Vec<Run>,
    mut each: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let open =
        |run: Run| BufReader::with_capacity(BUFFER_BYTES, ReadOnce { file: run.file, position: 0 });
    let mut readers: Vec<_> = runs.into_iter().map(open).collect();
    let mut heads = BinaryHeap::new();
    for (run, reader) in readers.iter_mut().enumerate() {
        let mut head = Head { run: Reverse(run), ..Head::default() };
        if head.read(reader)? {
            heads.push(Reverse(head));
        }
    }
    let mut previous_key: Option<Vec<u8>> = None;
    let mut value = Vec::new();
    while let Some(mut least) = heads.peek_mut() {
        let Reverse(head) = &mut *least;
        let reader = &mut readers[head.run.0];
        value.resize(head.value_bytes, 0);
        reader.read_exact(&mut value)?;
        if previous_key.as_ref() != Some(&head.key) {
            each(&head.key, &value)?;
            std::mem::swap(previous_key.get_or_insert_default(), &mut head.key);
        }
        if !head.read(reader)? {
            PeekMut::pop(least);
        }
    }
    Ok(())
}
