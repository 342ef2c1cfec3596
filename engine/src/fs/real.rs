//! The operating system's file system.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::Path;

use super::os_file::{BufferedFile, lock};
use super::{FileSystem, Internals, LockMode, ReadMode, ReadableFile, WritableFile, direct};

/// The operating system's file system.
///
/// On Unix, a store reaches its files through a descriptor of its folder. That does not carry over
/// to a [`FileSystem`] that wraps this one, which gets paths.
#[derive(Debug, Clone, Copy, Default)]
pub struct RealFileSystem;

impl FileSystem for RealFileSystem {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        Ok(Box::new(BufferedFile(File::create_new(path)?)))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        Ok(match mode {
            ReadMode::Buffered => Box::new(BufferedFile(File::open(path)?)),
            ReadMode::Direct => direct::open(path, |flags| open_with_flags(path, flags))?,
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

    fn remove_dir(&self, dir: &Path) -> io::Result<()> {
        fs::remove_dir(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        let mut options = OpenOptions::new();
        #[cfg(windows)]
        {
            const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
            let options = options.write(true);
            std::os::windows::fs::OpenOptionsExt::custom_flags(options, FILE_FLAG_BACKUP_SEMANTICS);
        }
        options.read(true).open(dir)?.sync_all()
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        let exclusive = mode == LockMode::Exclusive;
        let mut options = OpenOptions::new();
        lock(options.read(true).write(exclusive).create(exclusive).open(path)?, mode)
    }

    fn internals(&self) -> Internals<'_> {
        Internals {
            #[cfg(unix)]
            directories: Some(&super::directory::NONE_OPEN),
            ..Internals::default()
        }
    }
}

#[cfg(unix)]
fn open_with_flags(path: &Path, flags: i32) -> io::Result<File> {
    use std::os::unix::fs::OpenOptionsExt;
    OpenOptions::new().read(true).custom_flags(flags).open(path)
}

#[cfg(not(unix))]
fn open_with_flags(_: &Path, _: i32) -> io::Result<File> {
    Err(io::ErrorKind::Unsupported.into())
}
