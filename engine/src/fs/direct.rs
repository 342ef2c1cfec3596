//! Reads past the page cache, on Linux.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Once;

use rustix::fs::{AtFlags, OFlags, StatxFlags, statx};

use super::ReadableFile;
use super::os_read::OsFile;

/// The largest logical sector size in common use, for where the kernel reports none.
const FALLBACK_ALIGNMENT: usize = 4096;

/// `open` opens `path` for reading, with the flags that it is given.
pub(super) fn open(
    path: &Path,
    open: impl FnOnce(i32) -> io::Result<File>,
) -> io::Result<Box<dyn ReadableFile>> {
    let file = open(OFlags::DIRECT.bits().cast_signed()).map_err(|error| match error.kind() {
        io::ErrorKind::InvalidInput => {
            io::Error::new(io::ErrorKind::Unsupported, "this file system has no direct I/O")
        }
        _ => error,
    })?;
    let reported = (statx(&file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok())
        .filter(|status| status.stx_mask & StatxFlags::DIOALIGN.bits() != 0)
        .map(|status| status.stx_dio_offset_align.max(status.stx_dio_mem_align) as usize);
    Ok(Box::new(DirectFile { file, alignment: alignment(path, reported) }))
}

/// The kernel reports 0 where it takes the flag and reads through the cache all the same, as ext4
/// does with `data=journal` or encryption. The data is right, so that is only worth a warning.
fn alignment(path: &Path, reported: Option<usize>) -> usize {
    static WARNING: Once = Once::new();
    if reported == Some(0) {
        WARNING.call_once(|| {
            let path = path.display();
            tracing::warn!(%path, "this file has no direct I/O: reads go through the page cache");
        });
    }
    reported.filter(|alignment| alignment.is_power_of_two()).unwrap_or(FALLBACK_ALIGNMENT)
}

struct DirectFile {
    file: File,
    /// What the offset, length and address of a read must be multiples of.
    alignment: usize,
}

impl ReadableFile for DirectFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let file = OsFile { file: &self.file, alignment: self.alignment };
        let mut padded = vec![0; file.buffer_bytes(buffer.len())];
        let sectors = file.sectors(&padded, offset, buffer.len());
        let filled = self.file.read_at(&mut padded[sectors.in_buffer.clone()], sectors.offset)?;
        let count = sectors.wanted_of(filled);
        buffer[..count].copy_from_slice(&padded[sectors.wanted][..count]);
        Ok(count)
    }

    fn os_file(&self) -> Option<OsFile<'_>> {
        Some(OsFile { file: &self.file, alignment: self.alignment })
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use tracing::span::{Attributes, Id, Record};
    use tracing::{Event, Level, Metadata, Subscriber};

    use super::*;
    use crate::fs::{FileSystem, ReadMode, RealFileSystem};

    #[test]
    fn direct_reads_need_no_alignment_from_the_caller() -> io::Result<()> {
        let bytes: Vec<u8> = (0..10_000u32).map(|at| (at % 251) as u8).collect();
        // Beside the test's binary, since the temporary folder is often in memory.
        let file = tempfile::NamedTempFile::new_in(std::env::current_exe()?.with_file_name(""))?;
        std::fs::write(&file, &bytes)?;
        let direct = RealFileSystem.open(file.path(), ReadMode::Direct)?;
        for offset in [0, 1, 511, 512, 4095, 4096, 9_999, 10_000] {
            for len in [1, 512, 513, 4096, 20_000] {
                let mut buffer = vec![0; len];
                let count = direct.read_at(&mut buffer, offset as u64)?;
                assert_eq!(buffer[..count], bytes[offset..bytes.len().min(offset + len)]);
            }
        }
        Ok(())
    }

    #[derive(Default)]
    struct Warnings(AtomicUsize);

    impl Subscriber for Warnings {
        fn enabled(&self, metadata: &Metadata<'_>) -> bool {
            *metadata.level() == Level::WARN
        }
        fn event(&self, _: &Event<'_>) {
            self.0.fetch_add(1, Relaxed);
        }
        fn new_span(&self, _: &Attributes<'_>) -> Id {
            Id::from_u64(1)
        }
        fn record(&self, _: &Id, _: &Record<'_>) {}
        fn record_follows_from(&self, _: &Id, _: &Id) {}
        fn enter(&self, _: &Id) {}
        fn exit(&self, _: &Id) {}
    }

    #[test]
    fn an_alignment_of_zero_is_warned_of_once() {
        let warnings = Arc::new(Warnings::default());
        tracing::subscriber::with_default(warnings.clone(), || {
            let cases =
                [(Some(512), 512, 0), (None, 4096, 0), (Some(0), 4096, 1), (Some(0), 4096, 1)];
            for (reported, used, warned) in cases {
                assert_eq!(alignment(Path::new("table"), reported), used);
                assert_eq!(warnings.0.load(Relaxed), warned);
            }
        });
    }
}
