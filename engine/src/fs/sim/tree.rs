//! Folders and names: as a process sees them, and as they stand on the disk.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::file::{Content, File, Remains};
use super::power::PowerLoss;

/// No real name starts so.
const OPEN_FOLDER_MARK: char = '\0';

/// A path that leads to a folder whatever names it has, like those in `/proc/self/fd`.
pub(super) fn path_of_open_folder(index: usize) -> PathBuf {
    format!("/{OPEN_FOLDER_MARK}{index}").into()
}

fn open_folder_named(name: &OsStr) -> Option<usize> {
    name.to_str()?.strip_prefix(OPEN_FOLDER_MARK)?.parse().ok()
}

/// What a name leads to.
#[derive(Clone)]
enum Entry<F> {
    File(F),
    /// An index into [`Tree::folders`].
    Folder(usize),
}

/// One call's effect on a folder. It reaches the disk whole or not at all.
#[derive(Clone)]
struct Change {
    removed: Option<OsString>,
    added: Option<OsString>,
    entry: Entry<Remains>,
    /// Its sync failed, and no later one saves it.
    is_doubtful: bool,
}

#[derive(Default)]
struct Folder {
    device: usize,
    /// It takes no new names, though a descriptor may still lead to it.
    is_removed: bool,
    visible: BTreeMap<OsString, Entry<Arc<File>>>,
    durable: BTreeMap<OsString, Entry<Remains>>,
    /// What leads from `durable` to `visible`, oldest first, each with its tick.
    unsynced: VecDeque<(u64, Change)>,
}

pub(super) struct Tree {
    /// The root comes first.
    folders: Vec<Folder>,
    /// Numbers files and changes.
    pub(super) tick: u64,
    /// How many salts have been drawn.
    pub(super) salts: u32,
    used_bytes: Arc<AtomicU64>,
    pub(super) capacity_bytes: Option<u64>,
    pub(super) read_only: bool,
    /// The latest file removed, by extension. Its sectors are the likeliest to be reused, and the
    /// likeliest to be mistaken for those of a new file of its kind.
    freed: BTreeMap<OsString, Arc<Vec<u8>>>,
}

impl Default for Tree {
    fn default() -> Self {
        Self {
            folders: vec![Folder::default()],
            tick: 0,
            salts: 0,
            used_bytes: Arc::default(),
            capacity_bytes: None,
            read_only: false,
            freed: BTreeMap::new(),
        }
    }
}

impl Tree {
    pub(super) fn used_bytes(&self) -> u64 {
        self.used_bytes.load(Relaxed)
    }

    pub(super) fn check_writable(&self) -> io::Result<()> {
        if self.read_only {
            return Err(ErrorKind::ReadOnlyFilesystem.into());
        }
        Ok(())
    }

    pub(super) fn folder(&self, dir: &Path) -> io::Result<usize> {
        let mut trail = vec![0];
        for component in dir.components() {
            match component {
                Component::Normal(name) => {
                    match self.folders[trail[trail.len() - 1]].visible.get(name) {
                        Some(Entry::Folder(index)) => trail.push(*index),
                        Some(Entry::File(_)) => return Err(ErrorKind::NotADirectory.into()),
                        None => trail.push(open_folder_named(name).ok_or(ErrorKind::NotFound)?),
                    }
                }
                Component::ParentDir if trail.len() > 1 => drop(trail.pop()),
                _ => {}
            }
        }
        Ok(trail[trail.len() - 1])
    }

    /// The folder that holds `path`, and its name there.
    fn locate<'a>(&self, path: &'a Path) -> io::Result<(usize, &'a OsStr)> {
        match (path.parent(), path.file_name()) {
            (Some(parent), Some(name)) => Ok((self.folder(parent)?, name)),
            _ => Err(ErrorKind::AlreadyExists.into()),
        }
    }

    /// Like `locate`, for a name that is about to be added.
    fn vacancy<'a>(&self, path: &'a Path) -> io::Result<(usize, &'a OsStr)> {
        let (folder, name) = self.locate(path)?;
        if self.folders[folder].visible.contains_key(name) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        if self.folders[folder].is_removed {
            return Err(ErrorKind::NotFound.into());
        }
        self.check_writable()?;
        Ok((folder, name))
    }

    pub(super) fn file(&self, path: &Path) -> io::Result<Arc<File>> {
        let (folder, name) = self.locate(path)?;
        match self.folders[folder].visible.get(name) {
            Some(Entry::File(file)) => Ok(file.clone()),
            Some(Entry::Folder(_)) => Err(ErrorKind::IsADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        }
    }

    pub(super) fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        // Backwards, so that no caller gets away with counting on sorted names.
        let names = self.folders[self.folder(dir)?].visible.keys().rev();
        Ok(names.cloned().collect())
    }

    fn change(
        &mut self,
        folder: usize,
        removed: Option<&OsStr>,
        added: Option<&OsStr>,
        entry: Entry<Arc<File>>,
    ) {
        self.tick += 1;
        let folder = &mut self.folders[folder];
        let change = Change {
            removed: removed.map(OsStr::to_owned),
            added: added.map(OsStr::to_owned),
            entry: entry.map(|file| file.remains()),
            is_doubtful: false,
        };
        folder.unsynced.push_back((self.tick, change));
        if let Some(name) = removed {
            folder.visible.remove(name);
        }
        if let Some(name) = added {
            folder.visible.insert(name.to_owned(), entry);
        }
    }

    pub(super) fn create(&mut self, path: &Path) -> io::Result<Arc<File>> {
        let (folder, name) = self.vacancy(path)?;
        let file = File::new(self.tick, Content::default(), &self.used_bytes);
        self.change(folder, None, Some(name), Entry::File(file.clone()));
        Ok(file)
    }

    pub(super) fn create_dir(&mut self, dir: &Path) -> io::Result<()> {
        let (parent, name) = self.vacancy(dir)?;
        self.change(parent, None, Some(name), Entry::Folder(self.folders.len()));
        self.folders.push(Folder { device: self.folders[parent].device, ..Folder::default() });
        Ok(())
    }

    pub(super) fn mount(&mut self, dir: &Path) -> io::Result<()> {
        self.create_dir(dir)?;
        let (parent, name) = self.locate(dir)?;
        let index = self.folders.len() - 1;
        self.folders[index].device = index;
        let durable = &mut self.folders[parent].durable;
        durable.insert(name.to_owned(), Entry::Folder(index));
        Ok(())
    }

    pub(super) fn remove(&mut self, path: &Path) -> io::Result<()> {
        self.check_writable()?;
        let (file, (folder, name)) = (self.file(path)?, self.locate(path)?);
        self.freed.insert(kind_of(name).to_owned(), file.bytes());
        self.change(folder, Some(name), None, Entry::File(file));
        Ok(())
    }

    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        self.check_writable()?;
        let file = self.file(from)?;
        let ((folder, old), (to_folder, new)) = (self.locate(from)?, self.locate(to)?);
        if folder != to_folder {
            return Err(ErrorKind::CrossesDevices.into());
        }
        match self.file(to) {
            Ok(replaced) => drop(self.freed.insert(kind_of(new).to_owned(), replaced.bytes())),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
        self.change(folder, Some(old), Some(new), Entry::File(file));
        Ok(())
    }

    pub(super) fn hard_link(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let file = self.file(from)?;
        let (folder, name) = self.vacancy(to)?;
        if self.folders[folder].device != self.folders[self.locate(from)?.0].device {
            return Err(ErrorKind::CrossesDevices.into());
        }
        self.change(folder, None, Some(name), Entry::File(file));
        Ok(())
    }

    /// Makes durable the changes that were made to `dir` up to `tick`.
    pub(super) fn sync_dir(&mut self, dir: &Path, tick: u64) -> io::Result<()> {
        self.check_writable()?;
        let index = self.folder(dir)?;
        let folder = &mut self.folders[index];
        for (made, change) in std::mem::take(&mut folder.unsynced) {
            if made > tick || change.is_doubtful {
                folder.unsynced.push_back((made, change));
                continue;
            }
            change.apply(&mut folder.durable);
            [change.removed, change.added].iter().flatten().for_each(|name| folder.settle(name));
        }
        Ok(())
    }

    /// Gives up on the changes that were made to `dir` up to `tick`.
    pub(super) fn fail_sync_dir(&mut self, dir: &Path, tick: u64) -> io::Result<()> {
        let index = self.folder(dir)?;
        let unsynced = self.folders[index].unsynced.iter_mut();
        unsynced.for_each(|(made, change)| change.is_doubtful |= *made <= tick);
        Ok(())
    }

    /// Durably gives a name to a folder, or takes it away.
    fn name_folder(&mut self, (parent, name): (usize, &OsStr), index: Option<usize>) {
        let parent = &mut self.folders[parent];
        parent.settle(name);
        parent.visible.remove(name);
        parent.durable.remove(name);
        if let Some(index) = index {
            parent.visible.insert(name.to_owned(), Entry::Folder(index));
            parent.durable.insert(name.to_owned(), Entry::Folder(index));
        }
    }

    pub(super) fn move_folder(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let (index, old, new) = (self.folder(from)?, self.locate(from)?, self.vacancy(to)?);
        self.name_folder(old, None);
        self.name_folder(new, Some(index));
        Ok(())
    }

    pub(super) fn remove_folder(&mut self, dir: &Path) -> io::Result<()> {
        let index = self.folder(dir)?;
        self.name_folder(self.locate(dir)?, None);
        self.folders[index] = Folder { is_removed: true, ..Folder::default() };
        Ok(())
    }

    pub(super) fn copy_folder(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let names = self.list(from)?;
        self.create_dir(to)?;
        self.name_folder(self.locate(to)?, Some(self.folder(to)?));
        for name in names {
            let bytes = self.file(&from.join(&name))?.bytes();
            self.create(&to.join(name))?.overwrite(&bytes);
        }
        self.sync_dir(to, self.tick)
    }

    /// A separate tree with the same files, after `loss` if there is one.
    pub(super) fn copy(&self, mut loss: Option<PowerLoss>) -> Self {
        let used_bytes = Arc::default();
        let mut files = BTreeMap::new();
        let mut copy_of = |name: &OsStr, old: &Remains, loss: &mut Option<PowerLoss>| {
            let file = files.entry(old.id).or_insert_with(|| {
                let mut content = old.content.read().clone();
                if let Some(loss) = loss {
                    let stale = self.freed.get(kind_of(name));
                    content = loss.tear(content, stale.map_or(&[], |bytes| bytes));
                }
                File::new(old.id, content, &used_bytes)
            });
            file.clone()
        };
        let mut folders = Vec::new();
        for old in &self.folders {
            let mut new = Folder { device: old.device, ..Folder::default() };
            let mut durable = old.durable.clone();
            for (tick, change) in &old.unsynced {
                match loss.as_mut().map(PowerLoss::keeps_change) {
                    Some(true) => change.apply(&mut durable),
                    Some(false) => {}
                    None => {
                        let mut change = change.clone();
                        let copy = |file: &_| copy_of(OsStr::new(""), file, &mut None).remains();
                        change.entry = change.entry.map(copy);
                        new.unsynced.push_back((*tick, change));
                    }
                }
            }
            for (name, entry) in durable {
                let entry = entry.map(|file| copy_of(&name, file, &mut loss));
                let remains = entry.map(|file| file.remains());
                new.durable.insert(name.clone(), remains);
                if loss.is_some() {
                    new.visible.insert(name, entry);
                }
            }
            for (name, entry) in old.visible.iter().filter(|_| loss.is_none()) {
                let entry = entry.map(|file| copy_of(name, &file.remains(), &mut None));
                new.visible.insert(name.clone(), entry);
            }
            folders.push(new);
        }
        Self { folders, used_bytes, freed: self.freed.clone(), ..*self }
    }
}

fn kind_of(name: &OsStr) -> &OsStr {
    Path::new(name).extension().unwrap_or_default()
}

impl Folder {
    /// Keeps earlier changes that are still unsynced from undoing what is now durable of `name`.
    fn settle(&mut self, name: &OsStr) {
        for (_, change) in &mut self.unsynced {
            change.removed.take_if(|removed| removed == name);
            change.added.take_if(|added| added == name);
        }
    }
}

impl<F> Entry<F> {
    fn map<G>(&self, convert: impl FnOnce(&F) -> G) -> Entry<G> {
        match self {
            Self::File(file) => Entry::File(convert(file)),
            Self::Folder(index) => Entry::Folder(*index),
        }
    }
}

impl Change {
    fn apply(&self, names: &mut BTreeMap<OsString, Entry<Remains>>) {
        // If an earlier change was lost, the name may lead to another file, which stays.
        if let (Some(name), Entry::File(file)) = (&self.removed, &self.entry)
            && matches!(names.get(name), Some(Entry::File(named)) if named.id == file.id)
        {
            names.remove(name);
        }
        if let Some(name) = &self.added {
            names.insert(name.clone(), self.entry.clone());
        }
    }
}
