//! Open files that know their path, so that every error names it.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::descriptors::{Descriptors, Held};
use super::os_file::read_at;
use super::os_read::OsFile;
use super::{DiskTurns, FileSystem, ReadMode, ReadableFile, WritableFile};
use crate::error::{Error, IoContext, Result};

const COPY_CHUNK_BYTES: u64 = 1 << 20;

pub(crate) struct InputFile {
    path: PathBuf,
    file: Box<dyn ReadableFile>,
    _descriptor: Held,
}

impl InputFile {
    pub(crate) fn open(fs: &dyn FileSystem, path: &Path, mode: ReadMode) -> Result<Self> {
        let file = fs.open(path, mode).context("open", path)?;
        Ok(Self { path: path.to_owned(), file, _descriptor: Descriptors::of(fs).hold() })
    }

    pub(crate) fn size(&self) -> Result<u64> {
        self.file.size().context("measure", &self.path)
    }

    pub(crate) fn sync_written(&self) -> Result<()> {
        self.file.sync_written().context("sync", &self.path)
    }

    /// Reads exactly `len` bytes. The caller has checked `len` against the file's size.
    pub(crate) fn read(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        let mut bytes = self.buffer(len)?;
        self.fill(&mut bytes, offset)?;
        Ok(bytes)
    }

    /// As [`read`](Self::read), into `buffer`, which it enlarges if need be. Returns where the bytes
    /// lie there. Past the page cache, that saves a copy.
    pub(crate) fn read_into(
        &self,
        buffer: &mut Vec<u8>,
        offset: u64,
        len: usize,
    ) -> Result<Range<usize>> {
        let file = self.os_file().filter(|file| file.alignment > 1);
        let needed = file.map_or(len, |file| file.buffer_bytes(len));
        if buffer.len() < needed {
            *buffer = self.buffer(needed as u64)?;
        }
        if let Some(file) = file {
            let sectors = file.sectors(buffer, offset, len);
            let filled = read_at(file.file, &mut buffer[sectors.in_buffer.clone()], sectors.offset);
            if filled.is_ok_and(|filled| sectors.wanted_of(filled) == len) {
                return Ok(sectors.wanted);
            }
        }
        self.fill(&mut buffer[..len], offset).map(|()| 0..len)
    }

    pub(super) fn os_file(&self) -> Option<OsFile<'_>> {
        self.file.os_file()
    }

    /// Zeros to read into. A damaged file may claim more bytes than there is memory.
    pub(crate) fn buffer(&self, len: u64) -> Result<Vec<u8>> {
        let zeros = usize::try_from(len).ok().and_then(|len| bytemuck::try_zeroed_vec(len).ok());
        zeros.ok_or(io::Error::from(ErrorKind::OutOfMemory)).context("read", &self.path)
    }

    pub(crate) fn fill(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        while !buffer.is_empty() {
            match self.file.read_at(buffer, offset) {
                Ok(0) => return Err(Error::corruption(&self.path, offset, "the file ends early")),
                Ok(count) => {
                    buffer = &mut buffer[count..];
                    offset += count as u64;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error).context("read", &self.path),
            }
        }
        Ok(())
    }

    /// Appends this file to `output`, and syncs that.
    pub(crate) fn copy_to(&self, output: &OutputFile) -> Result<()> {
        let size = self.size()?;
        for offset in (0..size).step_by(COPY_CHUNK_BYTES as usize) {
            output.write(&self.read(offset, COPY_CHUNK_BYTES.min(size - offset))?)?;
        }
        output.sync()
    }
}

pub(crate) struct OutputFile {
    path: PathBuf,
    file: Box<dyn WritableFile>,
    turns: Option<Arc<DiskTurns>>,
    _descriptor: Held,
}

impl OutputFile {
    pub(crate) fn create(fs: &dyn FileSystem, path: &Path) -> Result<Self> {
        let file = fs.create(path).context("create", path)?;
        let _descriptor = Descriptors::of(fs).hold();
        Ok(Self { path: path.to_owned(), file, turns: None, _descriptor })
    }

    /// The same file, whose syncs give way to those of writers.
    pub(super) fn synced_in_turn(self, turns: Arc<DiskTurns>) -> Self {
        Self { turns: Some(turns), ..self }
    }

    /// The same file, after a rename to `path`.
    pub(crate) fn renamed(self, path: PathBuf) -> Self {
        Self { path, ..self }
    }

    pub(crate) fn write(&self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            match self.file.write(bytes) {
                Ok(0) => {
                    return Err(io::Error::from(ErrorKind::WriteZero)).context("write", &self.path);
                }
                Ok(count) => bytes = &bytes[count..],
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error).context("write", &self.path),
            }
        }
        Ok(())
    }

    pub(crate) fn pad_to(&self, len: u64) -> Result<()> {
        self.file.pad_to(len).context("resize", &self.path)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let sync = || self.file.sync().context("sync", &self.path);
        self.turns.as_ref().map_or_else(sync, |turns| turns.in_background(sync))
    }
}
