//! Files for ingestion.
//!
//! A file of puts and deletes is an engine table. A table holds no operand and no range deletion, so
//! a file with either is a *batch file*: [`MAGIC`], a serialised batch, and the XXH3-64 of that batch.

use std::fs::{self, File};
use std::io::ErrorKind::NotFound;
use std::io::{Read, Write};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};

use fusekv::filter::hash_key;
use fusekv::table::{TableOptions, TableReader, TableWriter};
use fusekv::{Db, Keyspace, MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES};
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind, IoContext, Result};
use crate::options::Options;
use crate::write_batch::{Action, Operation, WriteBatch};

const MAGIC: &[u8; 8] = b"fusekv-B";

/// Writes a file for [`ingest_external_file`](crate::DBCommon::ingest_external_file), from keys in
/// strictly ascending order. The file is fusekv's, and RocksDB cannot read it.
#[derive(Debug)]
pub struct SstFileWriter<'a> {
    options: &'a Options,
    file: Mutex<Option<OpenFile>>,
    finished_bytes: u64,
}

// The program's code never runs under the lock.
impl UnwindSafe for SstFileWriter<'_> {}
impl RefUnwindSafe for SstFileWriter<'_> {}

#[derive(Debug)]
struct OpenFile {
    path: PathBuf,
    table: TableWriter,
    /// What the table cannot hold.
    rest: WriteBatch,
    last_key: Option<Vec<u8>>,
}

impl<'a> SstFileWriter<'a> {
    /// A writer with no file yet.
    pub fn create(opts: &'a Options) -> Self {
        Self { options: opts, file: Mutex::default(), finished_bytes: 0 }
    }

    /// Starts a file at `path`, in place of any that is there. An unfinished one is removed.
    pub fn open<P: AsRef<Path>>(&self, path: P) -> Result<(), Error> {
        let path = std::path::absolute(&path).context("resolve", path.as_ref())?;
        let mut file = self.file.lock();
        *file = None;
        match fs::remove_file(&path) {
            Err(error) if error.kind() != NotFound => {
                return Err(Error::io("replace", &path, &error));
            }
            _ => {}
        }
        let table = TableWriter::create(&path, &self.options.for_table())?;
        *file = Some(OpenFile { path, table, rest: WriteBatch::new(), last_key: None });
        Ok(())
    }

    /// Sets `key` to `value`.
    pub fn put<K: AsRef<[u8]>, V: AsRef<[u8]>>(&mut self, key: K, value: V) -> Result<(), Error> {
        self.file()?.add(Action::Put, key.as_ref(), value.as_ref())
    }

    /// Hands `value` to the merge operator. A file with merges has at most 1 GiB.
    pub fn merge<K: AsRef<[u8]>, V: AsRef<[u8]>>(&mut self, key: K, value: V) -> Result<(), Error> {
        self.file()?.add(Action::Merge, key.as_ref(), value.as_ref())
    }

    /// Deletes `key`.
    pub fn delete<K: AsRef<[u8]>>(&mut self, key: K) -> Result<(), Error> {
        self.file()?.add(Action::Delete, key.as_ref(), &[])
    }

    /// Deletes the keys from `begin_key` up to, but not including, `end_key`, except those that this
    /// file writes. Ranges come in any order. A file with ranges has at most 1 GiB.
    pub fn delete_range<K: AsRef<[u8]>>(&mut self, begin_key: K, end_key: K) -> Result<(), Error> {
        let (file, start, end) = (self.file()?, begin_key.as_ref(), end_key.as_ref());
        if start > end {
            return Err(invalid("the range to delete ends before it starts"));
        }
        if start < end {
            file.add_to_rest(Action::DeleteRange, start, end)?;
        }
        Ok(())
    }

    /// Completes the file and makes it durable. It must have an entry.
    pub fn finish(&mut self) -> Result<(), Error> {
        let is_empty = |file: &mut OpenFile| file.last_key.is_none() && file.rest.is_empty();
        if is_empty(self.file()?) {
            return Err(invalid("a file needs at least one entry"));
        }
        self.finished_bytes = self.file.get_mut().take().map_or(Ok(0), OpenFile::finish)?;
        Ok(())
    }

    /// About how large the file is so far, and its size once it is finished.
    pub fn file_size(&self) -> u64 {
        let so_far = |file: &OpenFile| file.table.file_size() + file.rest.size_in_bytes() as u64;
        self.file.lock().as_ref().map_or(self.finished_bytes, so_far)
    }

    fn file(&mut self) -> Result<&mut OpenFile> {
        self.file.get_mut().as_mut().ok_or_else(|| invalid("no file is open"))
    }
}

impl OpenFile {
    fn add(&mut self, action: Action, key: &[u8], value: &[u8]) -> Result<()> {
        if let Some(last) = self.last_key.as_deref().filter(|last| *last >= key) {
            let (key, last) = (key.escape_ascii(), last.escape_ascii());
            return Err(invalid(&format!(
                "keys must strictly ascend, but \"{key}\" follows \"{last}\""
            )));
        }
        match action {
            Action::Put => self.table.put(key, value)?,
            Action::Delete => self.table.delete(key)?,
            _ => self.add_to_rest(action, key, value)?,
        }
        key.clone_into(self.last_key.get_or_insert_default());
        Ok(())
    }

    fn add_to_rest(&mut self, action: Action, key: &[u8], value: &[u8]) -> Result<()> {
        let most = if action == Action::DeleteRange { MAX_KEY_BYTES } else { MAX_VALUE_BYTES };
        if key.len() > MAX_KEY_BYTES || value.len() > most {
            return Err(invalid("a key has at most 65,535 bytes, and an operand 256 MiB"));
        }
        self.rest.add(action, 0, key, value);
        check_size(&self.rest)
    }

    fn finish(self) -> Result<u64> {
        let Self { path, table, rest, .. } = self;
        let table_bytes = table.finish()?.file_bytes;
        if rest.is_empty() {
            return Ok(table_bytes);
        }
        // The table alone would pass for the whole file.
        rewrite_as_batch_file(&path, &rest).inspect_err(|_| drop(fs::remove_file(&path)))
    }
}

/// The ranges go first, since they do not cover the file's own keys.
fn rewrite_as_batch_file(path: &Path, rest: &WriteBatch) -> Result<u64> {
    let mut batch = WriteBatch::new();
    for ranges in [true, false] {
        let operations = rest.operations().flatten();
        operations
            .filter(|it| (it.action == Action::DeleteRange) == ranges)
            .for_each(|it| batch.add(it.action, 0, it.key, it.value));
    }
    append_table(&mut batch, path)?;
    let parts = [MAGIC, batch.data(), &hash_key(batch.data()).to_le_bytes()];
    let write = |mut file: File| {
        parts.iter().try_for_each(|part| file.write_all(part)).and_then(|()| file.sync_all())
    };
    File::create(path).and_then(write).context("write", path)?;
    Ok(parts.iter().map(|part| part.len() as u64).sum())
}

/// Adds the files as one synced write, all or none. Where they overlap, the later one wins.
pub(crate) fn ingest(db: &Db, keyspace: &Keyspace, paths: &[&Path]) -> Result<()> {
    if paths.is_empty() {
        return Err(invalid("there is no file to ingest"));
    }
    let are_batches = paths.iter().map(|path| is_batch_file(path)).collect::<Result<Vec<_>>>()?;
    if !are_batches.contains(&true) {
        return Ok(db.ingest_all(paths.iter().map(|path| (keyspace, path)))?);
    }
    let mut all = fusekv::WriteBatch::new();
    for (path, is_batch) in paths.iter().zip(are_batches) {
        let mut batch = WriteBatch::new();
        match is_batch {
            true => batch = read_batch_file(path)?,
            false => append_table(&mut batch, path)?,
        }
        for operation in batch.operations() {
            let Operation { action, key, value, .. } = operation?;
            match action {
                Action::Put => all.put(keyspace, key, value),
                Action::Merge => all.merge(keyspace, key, value),
                Action::Delete | Action::SingleDelete => all.delete(keyspace, key),
                Action::DeleteRange => all.delete_range(keyspace, key, value),
            };
        }
    }
    Ok(db.write_with(&all, fusekv::WriteOptions::default().sync(true))?)
}

fn is_batch_file(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    let read = File::open(path).and_then(|it| it.take(MAGIC.len() as u64).read_to_end(&mut start));
    read.context("read", path)?;
    // A table's first bytes are those of its first key and value, which could be anything.
    Ok(start == MAGIC && TableReader::open(path, &TableOptions::default()).is_err())
}

fn read_batch_file(path: &Path) -> Result<WriteBatch> {
    let bytes = fs::read(path).context("read", path)?;
    match bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_last_chunk) {
        Some((data, sum)) if hash_key(data).to_le_bytes() == *sum => {
            Ok(WriteBatch::from_data(data))
        }
        _ => {
            Err(ErrorKind::Corruption
                .because(format_args!("{} fails its checksum", path.display())))
        }
    }
}

fn append_table(batch: &mut WriteBatch, path: &Path) -> Result<()> {
    TableReader::open(path, &TableOptions::default())?.iter().try_for_each(|entry| {
        let entry = entry?;
        match entry.value {
            Some(value) => batch.put(entry.key, value),
            None => batch.delete(entry.key),
        }
        check_size(batch)
    })
}

fn check_size(batch: &WriteBatch) -> Result<()> {
    match batch.size_in_bytes() {
        ..=MAX_BATCH_BYTES => Ok(()),
        _ => Err(invalid("with merges or range deletions, a file or an ingest has at most 1 GiB")),
    }
}

fn invalid(reason: &str) -> Error {
    ErrorKind::InvalidArgument.because(reason)
}
