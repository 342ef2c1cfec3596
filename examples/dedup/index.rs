//! The index: two keyspaces that one batch keeps in step.
//!
//! | keyspace   | key                 | value                          |
//! |------------|---------------------|--------------------------------|
//! | `files`    | path                | digest, size, time of change   |
//! | `contents` | digest, then path   | size                           |
//!
//! Most lookups in either are for something new, which the filters answer without a read.

use std::collections::HashSet;
use std::fs::{File, Metadata};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use fusekv::{Db, FilterKeys, FixedPrefix, Keyspace, KeyspaceOptions, Options, WriteBatch};
use sha2::{Digest, Sha256};
use walkdir::WalkDir;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const DIGEST_BYTES: usize = 32;

pub(crate) struct Index {
    db: Db,
    files: Keyspace,
    contents: Keyspace,
    dir: PathBuf,
}

/// What one update found.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub(crate) read: usize,
    pub(crate) new_contents: usize,
    pub(crate) unchanged: usize,
    pub(crate) removed: usize,
    /// Files and folders that could not be read. They are left out of the index.
    pub(crate) problems: Vec<String>,
}

/// Files with the same contents.
#[derive(Debug)]
pub(crate) struct Group {
    pub(crate) size: u64,
    pub(crate) paths: Vec<String>,
}

impl Index {
    pub(crate) fn open(dir: &Path) -> Result<Self> {
        let db = Db::open(dir, Options::default())?;
        // `contents` is searched by digest alone, so its filters hold digests, not whole keys.
        let by_digest = KeyspaceOptions::default()
            .prefix_extractor(Arc::new(FixedPrefix::new(DIGEST_BYTES)))
            .filter_holds(FilterKeys::Prefixes);
        Ok(Self {
            files: db.keyspace("files", KeyspaceOptions::default())?,
            contents: db.keyspace("contents", by_digest)?,
            dir: dir.canonicalize()?,
            db,
        })
    }

    /// Makes the index match `folder`. If it is interrupted, the next update carries on.
    pub(crate) fn update(&self, folder: &Path) -> Result<Changes> {
        let folder = folder.canonicalize()?;
        let mut changes = Changes::default();
        let mut seen = HashSet::new();
        let walk = WalkDir::new(&folder).into_iter();
        for entry in walk.filter_entry(|entry| entry.path() != self.dir) {
            match entry {
                Ok(entry) if entry.file_type().is_file() => {
                    let name = entry.path().strip_prefix(&folder)?.as_os_str().as_encoded_bytes();
                    match self.update_file(entry.path(), name, &mut changes) {
                        Ok(()) => drop(seen.insert(name.to_vec())),
                        // One unreadable file is skipped, but a failing store ends the update.
                        Err(error) if error.is::<io::Error>() => {
                            changes.problems.push(format!("{}: {error}", entry.path().display()));
                        }
                        Err(error) => return Err(error),
                    }
                }
                Ok(_) => {}
                Err(error) => changes.problems.push(error.to_string()),
            }
        }
        // An iterator sees the keyspace as it was, so deleting under it is safe.
        for entry in self.files.iter() {
            let (name, record) = entry?;
            if !seen.contains(&name[..]) {
                self.db.write(&self.forget(&name, &record))?;
                changes.removed += 1;
            }
        }
        Ok(changes)
    }

    fn update_file(&self, path: &Path, name: &[u8], changes: &mut Changes) -> Result<()> {
        let metadata = path.metadata()?;
        let (size, stamp) = (metadata.len(), stamp_of(&metadata)?);
        let old_record = self.files.get(name)?;
        if old_record.as_ref().is_some_and(|record| record.ends_with(&stamp)) {
            changes.unchanged += 1;
            return Ok(());
        }
        let digest = digest_of(path)?;
        changes.read += 1;
        if self.contents.prefix(digest).next().transpose()?.is_none() {
            changes.new_contents += 1;
        }
        let mut batch = old_record.map_or_else(WriteBatch::new, |old| self.forget(name, &old));
        batch.put(&self.files, name, [&digest, &stamp[..]].concat());
        batch.put(&self.contents, [&digest, name].concat(), size.to_le_bytes());
        Ok(self.db.write(&batch)?)
    }

    /// A batch that takes a file out of both keyspaces.
    fn forget(&self, name: &[u8], record: &[u8]) -> WriteBatch {
        let mut batch = WriteBatch::new();
        batch.delete(&self.files, name);
        batch.delete(&self.contents, [&record[..DIGEST_BYTES], name].concat());
        batch
    }

    /// Every set of copies, the largest files first. Keys sort by digest, so copies are neighbours.
    pub(crate) fn duplicates(&self) -> Result<Vec<Group>> {
        let mut groups: Vec<Group> = Vec::new();
        let mut last_digest = Vec::new();
        for entry in self.contents.iter() {
            let (key, size) = entry?;
            let (digest, name) = key.split_at(DIGEST_BYTES);
            let path = String::from_utf8_lossy(name).into_owned();
            match groups.last_mut() {
                Some(group) if digest == last_digest => group.paths.push(path),
                _ => {
                    groups.pop_if(|group| group.paths.len() == 1);
                    let size = u64::from_le_bytes(size[..].try_into()?);
                    groups.push(Group { size, paths: vec![path] });
                    last_digest = digest.to_vec();
                }
            }
        }
        groups.pop_if(|group| group.paths.len() == 1);
        groups.sort_by_key(|group| std::cmp::Reverse(group.size));
        Ok(groups)
    }

    pub(crate) fn close(self) -> Result<()> {
        Ok(self.db.close()?)
    }
}

/// Bytes that change when a file is written: its size and its time of change.
fn stamp_of(metadata: &Metadata) -> io::Result<Vec<u8>> {
    let modified = metadata.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default();
    Ok([&metadata.len().to_le_bytes()[..], &modified.as_nanos().to_le_bytes()].concat())
}

fn digest_of(path: &Path) -> io::Result<[u8; DIGEST_BYTES]> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    let mut hasher = Sha256::new();
    loop {
        let chunk = file.fill_buf()?;
        if chunk.is_empty() {
            return Ok(hasher.finalize().into());
        }
        hasher.update(chunk);
        let length = chunk.len();
        file.consume(length);
    }
}
