//! A store in memory around the file that is being fuzzed.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::MARK;
use crate::error::{Error, Result};
use crate::fs::sim::SimFileSystem;
use crate::fs::{Folder, StoreFile};
use crate::wal::record::{FILE_HEADER_BYTES, Framing};
use crate::{Db, Options};

pub(super) const KEYSPACE: &str = "other";
const STORE: &str = "/store";
const COPY: &str = "/copy";

// The first byte of a piece says what becomes of the rest.
const UNFRAMED: u8 = 1;
const SYNCED: u8 = 2;
const TORN: u8 = 4;
/// For the target to interpret.
pub(super) const NEXT_FILE: u8 = 8;

type Contents = Vec<(String, Vec<(Bytes, Bytes)>)>;

pub(super) struct Disk {
    pub(super) fs: SimFileSystem,
    pub(super) folder: Folder,
}

impl Disk {
    pub(super) fn new() -> Self {
        let fs = SimFileSystem::new();
        let folder = Folder::new(Arc::new(fs.clone()), Path::new(STORE)).unwrap();
        folder.create_all().unwrap();
        Self { fs, folder }
    }

    pub(super) fn write(&self, file: StoreFile, bytes: &[u8]) -> PathBuf {
        self.folder.create(file).unwrap().write(bytes).unwrap();
        self.folder.path_of(file)
    }

    fn options(&self) -> Options {
        let options = Options::default().background_threads(false).cache_size(0);
        options.memtable_size(4096).file_system(self.folder.fs.clone())
    }

    pub(super) fn open(&self) -> Result<Db> {
        Db::open(STORE, self.options())
    }

    /// Whatever a salvage writes must verify. Returns that, if it reports no loss.
    pub(super) fn salvage(&self) -> Option<Contents> {
        let report = crate::salvage(STORE, COPY, &self.options()).ok()?;
        // A merged key is several entries.
        assert!(crate::verify(COPY, &self.options()).unwrap().entries >= report.entries);
        let read = || contents(&Db::open(COPY, self.options().read_only(true)).unwrap());
        match report.losses.is_empty().then(read)? {
            Err(Error::NoMergeOperator { .. } | Error::MergeFailed { .. }) => None,
            contents => Some(contents.unwrap()),
        }
    }
}

pub(super) fn contents(db: &Db) -> Result<Contents> {
    let read = |name: String| {
        let entries = db.open_keyspace(&name)?.iter().collect::<Result<_>>()?;
        Ok((name, entries))
    };
    db.keyspace_names().into_iter().map(read).collect()
}

/// Appends a piece of the input to a file of records.
pub(super) fn append(file: &mut Vec<u8>, framing: Framing, piece: &[u8]) {
    let Some((&mode, payload)) = piece.split_first() else { return };
    if mode & UNFRAMED != 0 {
        return file.extend(payload);
    }
    let offset = file.len() as u64;
    let synced = if mode & SYNCED != 0 { offset } else { FILE_HEADER_BYTES };
    framing.frame(file, offset, synced, |out| out.extend(payload));
    if mode & TORN != 0 {
        file.pop();
    }
}

/// The input that [`append`] turns into these synced records.
pub(super) fn as_input(payloads: &[Vec<u8>]) -> Vec<u8> {
    let pieces: Vec<_> =
        payloads.iter().map(|payload| [&[SYNCED], &payload[..]].concat()).collect();
    pieces.join(&MARK[..])
}
