//! The operating system's file system.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::{FileSystem, LockMode, ReadMode, ReadableFile, WritableFile};

/// The operating system's file system.
#[derive(Debug, Clone, Copy, Default)]
pub struct RealFileSystem;

impl FileSystem for RealFileSystem {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        Ok(Box::new(BufferedFile(File::create_new(path)?)))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        Ok(match mode {
            ReadMode::Buffered => Box::new(BufferedFile(File::open(path)?)),
            ReadMode::Direct => Box::new(open_direct(path)?),
        })
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        fs::create_dir(dir)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        File::open(dir)?.sync_all()
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        let exclusive = mode == LockMode::Exclusive;
        let mut options = OpenOptions::new();
        let file = options.read(true).write(exclusive).create(exclusive).open(path)?;
        if exclusive {
            file.try_lock()?;
        } else {
            file.try_lock_shared()?;
        }
        Ok(Box::new(Lock(file)))
    }
}

struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child that another thread has just forked shares the lock.
        let _ = self.0.unlock();
    }
}

struct BufferedFile(File);

impl WritableFile for BufferedFile {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        (&self.0).write(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}

impl ReadableFile for BufferedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }
}

struct DirectFile {
    file: File,
    /// What the offset, length and address of a read must be multiples of.
    alignment: usize,
}

impl ReadableFile for DirectFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let lead = (offset % self.alignment as u64) as usize;
        let span = (lead + buffer.len()).next_multiple_of(self.alignment);
        let mut padded = vec![0; span + self.alignment];
        let start = padded.as_ptr().addr().wrapping_neg() % self.alignment;
        let sectors = &mut padded[start..start + span];
        let filled = self.file.read_at(sectors, offset - lead as u64)?;
        let count = filled.saturating_sub(lead).min(buffer.len());
        buffer[..count].copy_from_slice(&sectors[lead..lead + count]);
        Ok(count)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }
}

#[cfg(target_os = "linux")]
fn open_direct(path: &Path) -> io::Result<DirectFile> {
    use rustix::fs::{AtFlags, OFlags, StatxFlags, statx};
    use std::os::unix::fs::OpenOptionsExt;

    /// The largest logical sector size in common use, for where the kernel reports none.
    const FALLBACK_ALIGNMENT: usize = 4096;

    let flags = OFlags::DIRECT.bits().cast_signed();
    let opened = OpenOptions::new().read(true).custom_flags(flags).open(path);
    let file = opened.map_err(|error| match error.kind() {
        io::ErrorKind::InvalidInput => {
            io::Error::new(io::ErrorKind::Unsupported, "this file system has no direct I/O")
        }
        _ => error,
    })?;
    let alignment = (statx(&file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok())
        .filter(|status| status.stx_mask & StatxFlags::DIOALIGN.bits() != 0)
        .map(|status| status.stx_dio_offset_align.max(status.stx_dio_mem_align) as usize)
        .filter(|alignment| alignment.is_power_of_two());
    Ok(DirectFile { file, alignment: alignment.unwrap_or(FALLBACK_ALIGNMENT) })
}

#[cfg(not(target_os = "linux"))]
fn open_direct(_: &Path) -> io::Result<DirectFile> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "direct I/O needs Linux"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn direct_reads_need_no_alignment_from_the_caller() -> io::Result<()> {
        let bytes: Vec<u8> = (0..10_000u32).map(|at| (at % 251) as u8).collect();
        let file = tempfile::NamedTempFile::new()?;
        fs::write(&file, &bytes)?;
        let direct = match RealFileSystem.open(file.path(), ReadMode::Direct) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => return Ok(()),
            opened => opened?,
        };
        for offset in [0, 1, 511, 512, 4095, 4096, 9_999, 10_000] {
            for len in [1, 512, 513, 4096, 20_000] {
                let mut buffer = vec![0; len];
                let count = direct.read_at(&mut buffer, offset as u64)?;
                assert_eq!(buffer[..count], bytes[offset..bytes.len().min(offset + len)]);
            }
        }
        Ok(())
    }
}
