//! The file-system traits, on the simulated disk.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::fault::{allowed_bytes, attempt};
use super::file::File;
use super::tree::{Tree, path_of_open_folder};
use super::{CallKind, Disk, Fault, SimFileSystem};
use crate::fs::descriptors::PROCESS_LIMIT_REACHED;
use crate::fs::internals::{Directories, FileId, Internals};
use crate::fs::{FileSystem, LockMode, ReadMode, ReadableFile, WritableFile};

impl SimFileSystem {
    fn call<T>(
        &self,
        kind: CallKind,
        path: &Path,
        effect: impl FnOnce(&mut Tree, &Path) -> io::Result<T>,
    ) -> io::Result<T> {
        self.call_with(self.0.gate.enter(kind, path), kind, path, effect)
    }

    fn call_with<T>(
        &self,
        fault: Option<Fault>,
        kind: CallKind,
        path: &Path,
        effect: impl FnOnce(&mut Tree, &Path) -> io::Result<T>,
    ) -> io::Result<T> {
        use CallKind::{Create, List, Lock, Open};
        attempt(fault, || {
            let limit = self.0.open_file_limit.lock().unwrap_or(u64::MAX);
            if matches!(kind, Create | List | Lock | Open) && self.counts().open_files >= limit {
                return Err(io::Error::from_raw_os_error(PROCESS_LIMIT_REACHED));
            }
            effect(&mut self.0.tree.lock(), &self.resolve(path))
        })
    }

    /// Leads `path` through an open folder, if it is one or lies directly in one.
    fn resolve(&self, path: &Path) -> PathBuf {
        let through = |(dir, index): &(PathBuf, usize)| {
            let name = path.strip_prefix(dir).ok().filter(|name| name.iter().count() <= 1)?;
            Some(path_of_open_folder(*index).join(name))
        };
        self.1.open_folders.iter().rev().find_map(through).unwrap_or_else(|| path.to_owned())
    }

    fn handle(&self, path: &Path, file: Arc<File>) -> Box<Handle> {
        self.0.open_files.fetch_add(1, Relaxed);
        Box::new(Handle { disk: self.0.clone(), path: path.to_owned(), file })
    }
}

impl FileSystem for SimFileSystem {
    fn create(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        let file = self.call(CallKind::Create, path, |tree, path| tree.create(path))?;
        Ok(self.handle(path, file))
    }

    fn open(&self, path: &Path, _: ReadMode) -> io::Result<Box<dyn ReadableFile>> {
        let file = self.call(CallKind::Open, path, |tree, path| tree.file(path))?;
        Ok(self.handle(path, file))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.call(CallKind::List, dir, |tree, dir| tree.list(dir))
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.call(CallKind::CreateDir, dir, |tree, dir| tree.create_dir(dir))
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.call(CallKind::Remove, path, |tree, path| tree.remove(path))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(CallKind::Rename, to, |tree, to| tree.rename(&self.resolve(from), to))
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(CallKind::HardLink, to, |tree, to| tree.hard_link(&self.resolve(from), to))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        // A sync does not vouch for changes that are made while it is under way.
        let began = self.0.tree.lock().tick;
        let fault = self.0.gate.enter(CallKind::SyncDir, dir);
        if fault == Some(Fault::LoseNames) {
            self.0.tree.lock().fail_sync_dir(&self.resolve(dir), began)?;
        }
        self.call_with(fault, CallKind::SyncDir, dir, |tree, dir| tree.sync_dir(dir, began))
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Send + Sync>> {
        let exclusive = mode == LockMode::Exclusive;
        let lock = self.call(CallKind::Lock, path, |tree, path| {
            if exclusive {
                tree.check_writable()?;
            }
            let file = match tree.file(path) {
                Err(error) if exclusive && error.kind() == ErrorKind::NotFound => tree.create(path),
                found => found,
            }?;
            let mut holders = file.holders.lock();
            if holders.contains(&LockMode::Exclusive) || (exclusive && !holders.is_empty()) {
                return Err(ErrorKind::WouldBlock.into());
            }
            holders.push(mode);
            Ok(Lock(file.clone()))
        })?;
        Ok(Box::new(lock))
    }

    fn new_salt(&self) -> u32 {
        let mut tree = self.0.tree.lock();
        tree.salts += 1;
        tree.salts.wrapping_mul(0x9E37_79B1)
    }

    fn internals(&self) -> Internals<'_> {
        let directories = (!self.1.is_paths_only).then_some(self as &dyn Directories);
        Internals { directories, descriptors: Some(&self.0.descriptors.0) }
    }
}

/// These calls are not counted, and meet no fault.
impl Directories for SimFileSystem {
    fn open_directory(&self, dir: &Path) -> io::Result<Arc<dyn FileSystem>> {
        let mut opened = self.clone();
        opened.1.open_folders.push((dir.to_owned(), self.0.tree.lock().folder(dir)?));
        Ok(Arc::new(opened))
    }

    fn file_id(&self, path: &Path) -> io::Result<FileId> {
        Ok((0, self.0.tree.lock().file(&self.resolve(path))?.remains().id))
    }
}

struct Lock(Arc<File>);

impl Drop for Lock {
    fn drop(&mut self) {
        self.0.holders.lock().pop();
    }
}

struct Handle {
    disk: Arc<Disk>,
    path: PathBuf,
    file: Arc<File>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.disk.open_files.fetch_sub(1, Relaxed);
    }
}

impl WritableFile for Handle {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        let fault = self.disk.gate.enter(CallKind::Write, &self.path);
        attempt(fault, || {
            let tree = self.disk.tree.lock();
            tree.check_writable()?;
            let capacity = tree.capacity_bytes.unwrap_or(u64::MAX);
            let room = capacity.saturating_sub(tree.used_bytes());
            let count = room.min(allowed_bytes(fault, bytes.len()) as u64);
            if count == 0 && !bytes.is_empty() {
                return Err(ErrorKind::StorageFull.into());
            }
            self.file.append(&bytes[..count as usize]);
            self.disk.bytes_written.fetch_add(count, Relaxed);
            Ok(count as usize)
        })
    }

    fn pad_to(&self, len: u64) -> io::Result<()> {
        attempt(self.disk.gate.enter(CallKind::Pad, &self.path), || {
            self.disk.tree.lock().check_writable()?;
            self.file.pad_to(len as usize);
            Ok(())
        })
    }

    fn sync(&self) -> io::Result<()> {
        // A sync does not vouch for bytes that are written while it is under way.
        let (end, padded_len) = (self.file.len(), self.file.padded_len());
        let fault = self.disk.gate.enter(CallKind::Sync, &self.path);
        let tree = self.disk.tree.lock();
        if let Some(
            fault @ (Fault::Fail
            | Fault::FailAndForget
            | Fault::DiskFull
            | Fault::Panic
            | Fault::LoseNames),
        ) = fault
        {
            self.file.fail_sync(end, fault == Fault::FailAndForget);
        }
        attempt(fault, || {
            tree.check_writable()?;
            self.file.sync(end, padded_len);
            self.disk.syncs.fetch_add(1, Relaxed);
            Ok(())
        })
    }
}

impl ReadableFile for Handle {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let fault = self.disk.gate.enter(CallKind::Read, &self.path);
        attempt(fault, || {
            let wanted = allowed_bytes(fault, buffer.len());
            let count = self.file.read_at(&mut buffer[..wanted], offset);
            self.disk.reads.fetch_add(1, Relaxed);
            self.disk.bytes_read.fetch_add(count as u64, Relaxed);
            Ok(count)
        })
    }

    fn size(&self) -> io::Result<u64> {
        let fault = self.disk.gate.enter(CallKind::Size, &self.path);
        attempt(fault, || Ok(self.file.len().max(self.file.padded_len()) as u64))
    }

    fn sync_written(&self) -> io::Result<()> {
        self.sync()
    }
}
