//! The operating system's file system, through directory descriptors.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{self, AtFlags, CWD, Dir, Mode, OFlags};
use rustix::io::retry_on_intr;

use super::internals::{Directories, FileId, Internals};
use super::os_file::{BufferedFile, lock};
use super::{FileSystem, LockMode, ReadMode, ReadableFile, WritableFile, direct};

pub(super) static NONE_OPEN: OpenDirectories = OpenDirectories(Vec::new());

/// Folders, each with the path that it was opened by. Latest last.
#[derive(Debug)]
pub(super) struct OpenDirectories(Vec<(PathBuf, Arc<File>)>);

impl OpenDirectories {
    fn descriptor_of(&self, dir: &Path) -> Option<&File> {
        self.0.iter().rev().find(|(path, _)| path == dir).map(|(_, file)| &**file)
    }

    /// A descriptor, and the path from there.
    fn locate<'a>(&'a self, path: &'a Path) -> (BorrowedFd<'a>, &'a Path) {
        match (path.parent().and_then(|dir| self.descriptor_of(dir)), path.file_name()) {
            (Some(dir), Some(name)) => (dir.as_fd(), name.as_ref()),
            _ => (CWD, path),
        }
    }

    fn open_file(&self, path: &Path, flags: OFlags) -> io::Result<File> {
        let ((dir, name), mode) = (self.locate(path), Mode::from_raw_mode(0o666));
        Ok(retry_on_intr(|| fs::openat(dir, name, flags | OFlags::CLOEXEC, mode))?.into())
    }
}

fn open_folder(path: &Path) -> io::Result<File> {
    NONE_OPEN.open_file(path, OFlags::RDONLY | OFlags::DIRECTORY)
}

impl Directories for OpenDirectories {
    fn open_directory(&self, dir: &Path) -> io::Result<Arc<dyn FileSystem>> {
        let mut open = self.0.clone();
        open.push((dir.to_owned(), Arc::new(open_folder(dir)?)));
        Ok(Arc::new(Self(open)))
    }

    #[allow(clippy::unnecessary_cast, reason = "the fields' types vary with the platform")]
    fn file_id(&self, path: &Path) -> io::Result<FileId> {
        let (dir, name) = self.locate(path);
        let status = retry_on_intr(|| fs::statat(dir, name, AtFlags::empty()))?;
        Ok((status.st_dev as u64, status.st_ino as u64))
    }
}

impl FileSystem for OpenDirectories {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
        Ok(Box::new(BufferedFile(self.open_file(path, flags)?)))
    }

    fn open(&self, path: &Path, mode: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        match mode {
            ReadMode::Buffered => Ok(Box::new(BufferedFile(self.open_file(path, OFlags::RDONLY)?))),
            ReadMode::Direct => direct::open(path, |flags| {
                self.open_file(path, OFlags::from_bits_retain(flags.cast_unsigned()))
            }),
        }
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        let entries = match self.descriptor_of(dir) {
            Some(open) => Dir::read_from(open)?,
            None => Dir::new(open_folder(dir)?)?,
        };
        let mut names = Vec::new();
        for entry in entries {
            match entry?.file_name().to_bytes() {
                b"." | b".." => {}
                name => names.push(OsStr::from_bytes(name).to_owned()),
            }
        }
        Ok(names)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        let (parent, name) = self.locate(dir);
        Ok(fs::mkdirat(parent, name, Mode::from_raw_mode(0o777))?)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        let (dir, name) = self.locate(path);
        Ok(fs::unlinkat(dir, name, AtFlags::empty())?)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let ((from_dir, from), (to_dir, to)) = (self.locate(from), self.locate(to));
        Ok(fs::renameat(from_dir, from, to_dir, to)?)
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let ((from_dir, from), (to_dir, to)) = (self.locate(from), self.locate(to));
        Ok(fs::linkat(from_dir, from, to_dir, to, AtFlags::empty())?)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.descriptor_of(dir).map_or_else(|| open_folder(dir)?.sync_all(), File::sync_all)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        let flags = match mode {
            LockMode::Shared => OFlags::RDONLY,
            LockMode::Exclusive => OFlags::RDWR | OFlags::CREATE,
        };
        lock(self.open_file(path, flags)?, mode)
    }

    fn internals(&self) -> Internals<'_> {
        Internals { directories: Some(self), descriptors: None }
    }
}
