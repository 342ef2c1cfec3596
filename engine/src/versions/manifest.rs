//! The manifest file: a record with the whole catalog, then a record for each edit.
//!
//! It is replaced by a rename, so there is always exactly one and its first record is whole.

use std::path::Path;

use super::catalog::Catalog;
use super::change::Change;
use crate::coding::{Decoder, FIRST_FORMAT, LATEST_FORMAT};
use crate::error::{Error, IoContext, Result};
use crate::fs::{Folder, OutputFile, StoreFile};
use crate::wal::record::{FILE_HEADER_BYTES, Framing, Records};
use crate::wal::replay::LoggedProgress;

/// Each file has a salt of its own in place of this one.
pub(crate) const FRAMING: Framing = Framing { magic: *b"fusekv-M", number: 0, salt: 0 };
/// The file is replaced when its edits outgrow its first record by this much.
const SLACK_BYTES: u64 = 64 << 10;

pub(crate) fn read_catalog(folder: &Folder) -> Result<Catalog> {
    let (bytes, path) = (folder.read(StoreFile::Manifest)?, folder.path_of(StoreFile::Manifest));
    let catalog = parse_catalog(&bytes, &path)?;
    // A log takes writes only once the manifest durably names it. So writes in a later log show
    // that the manifest has lost its end, which would otherwise pass for a torn tail.
    let newest = catalog.logs.keys().next_back().copied().unwrap_or(0);
    for file in folder.list()?.ours {
        if matches!(file, StoreFile::Log(number) if number > newest)
            && folder.open(file)?.size()? > FILE_HEADER_BYTES
        {
            return Err(lost_record(folder, &format!("names {}", file.name())));
        }
    }
    Ok(catalog)
}

/// Fails if the logs show that `catalog` has lost its last edits.
pub(crate) fn check_against_logs(
    folder: &Folder,
    catalog: &Catalog,
    logs: &LoggedProgress,
) -> Result<()> {
    for (id, &sequence) in logs {
        // A keyspace is durable before its first write, and ids only grow: this one was not dropped.
        if *id >= catalog.next_keyspace {
            return Err(lost_record(folder, "creates a keyspace that the log writes to"));
        }
        if catalog.keyspaces.get(id).is_some_and(|keyspace| keyspace.flushed < sequence) {
            return Err(lost_record(folder, "names the tables of an ingest or of unlogged writes"));
        }
    }
    Ok(())
}

/// The error for a manifest that has lost a durable record. `effect` says what that record does.
pub(crate) fn lost_record(folder: &Folder, effect: &str) -> Error {
    let bytes = folder.read(StoreFile::Manifest).unwrap_or_default();
    let reason = format!("the record that {effect} is bad or missing");
    Error::corruption(
        &folder.path_of(StoreFile::Manifest),
        readable_records(&bytes).reach.intact_end,
        reason,
    )
}

/// The good records of a manifest whose header may be damaged.
pub(crate) fn readable_records(bytes: &[u8]) -> Records<'_> {
    FRAMING.as_found_in(bytes).scan(bytes)
}

/// Each catalog that an open could find after a power loss, if the file alone can tell.
pub(crate) fn possible_catalogs(folder: &Folder) -> Result<Option<[Catalog; 2]>> {
    let (bytes, path) = (folder.read(StoreFile::Manifest)?, folder.path_of(StoreFile::Manifest));
    // An edit shows that the file's name and the records before it were durable. With none, an
    // earlier file may come back.
    let [_, .., (last, _)] = readable_records(&bytes).intact[..] else { return Ok(None) };
    Ok(Some([parse_catalog(&bytes[..last as usize], &path)?, parse_catalog(&bytes, &path)?]))
}

pub(crate) fn parse_catalog(bytes: &[u8], path: &Path) -> Result<Catalog> {
    let records = FRAMING.as_stated_in(bytes, path)?.scan(bytes);
    if records.intact.is_empty() {
        return Err(Error::corruption(
            path,
            FILE_HEADER_BYTES,
            "the first record is bad or missing",
        ));
    }
    records.reach.check_reaches(FILE_HEADER_BYTES, path)?;
    let mut catalog = Catalog::default();
    for &(offset, payload) in &records.intact {
        let mut decoder = Decoder(payload);
        while !decoder.is_empty() {
            (Change::decode(&mut decoder).and_then(|change| catalog.apply(change)))
                .ok_or_else(|| Error::corruption(path, offset, "the record does not parse"))?;
        }
    }
    if catalog.is_closed && records.reach.intact_end != bytes.len() as u64 {
        return Err(Error::corruption(
            path,
            records.reach.intact_end,
            "the file grew after it was closed",
        ));
    }
    Ok(catalog)
}

/// A manifest that is complete on disk under a temporary name.
pub(crate) struct NewManifest {
    catalog: Catalog,
    file: OutputFile,
    framing: Framing,
    version: u32,
    len: u64,
}

impl NewManifest {
    /// On an error the current manifest still stands, and nothing is left behind.
    pub(crate) fn write(folder: &Folder, catalog: Catalog) -> Result<Self> {
        let framing = Framing { salt: folder.fs.new_salt(), ..FRAMING };
        let changes = catalog.as_changes();
        let version = version_for(&changes);
        let mut bytes = framing.file_header(version);
        frame(framing, &mut bytes, FILE_HEADER_BYTES, &changes);
        folder.discard(StoreFile::NewManifest);
        let file = folder.create(StoreFile::NewManifest)?;
        let written = file.write(&bytes).and_then(|()| file.sync());
        written.inspect_err(|_| folder.discard(StoreFile::NewManifest))?;
        Ok(Self { catalog, file, framing, version, len: bytes.len() as u64 })
    }

    /// After an error, either manifest may be the one that a later open finds.
    pub(crate) fn install(self, folder: &Folder) -> Result<Manifest> {
        let [from, to] =
            [StoreFile::NewManifest, StoreFile::Manifest].map(|file| folder.path_of(file));
        folder.fs.rename(&from, &to).context("replace", &to)?;
        folder.sync()?;
        let Self { catalog, file, framing, version, len } = self;
        Ok(Manifest {
            catalog,
            file: Ok(file.renamed(to)),
            framing,
            version,
            len,
            first_record_end: len,
        })
    }
}

pub(crate) struct Manifest {
    /// Every edit that is known to be durable.
    catalog: Catalog,
    /// After an error the file's end is unknown, so nothing more is appended to it.
    file: Result<OutputFile>,
    framing: Framing,
    version: u32,
    len: u64,
    first_record_end: u64,
}

impl Manifest {
    /// A manifest that takes no edits.
    pub(crate) fn frozen(catalog: Catalog) -> Self {
        Self {
            catalog,
            file: Err(Error::ReadOnly),
            framing: FRAMING,
            version: FIRST_FORMAT,
            len: 0,
            first_record_end: 0,
        }
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub(crate) fn create(folder: &Folder, catalog: Catalog) -> Result<Self> {
        NewManifest::write(folder, catalog)?.install(folder)
    }

    /// Makes `changes` durable, all or none. After an error they may still be on disk.
    pub(crate) fn commit(&mut self, folder: &Folder, changes: Vec<Change>) -> Result<()> {
        if self.file.is_ok() && version_for(&changes) > self.version {
            // The version is in the header, which only a new file can change.
            let mut catalog = self.catalog.clone();
            catalog.apply_all(changes);
            *self = Self::create(folder, catalog)
                .inspect_err(|error| self.file = Err(error.clone()))?;
            return Ok(());
        }
        self.append(folder, &changes).inspect_err(|error| self.file = Err(error.clone()))?;
        self.catalog.apply_all(changes);
        Ok(())
    }

    fn append(&mut self, folder: &Folder, changes: &[Change]) -> Result<()> {
        if self.file.is_ok() && self.len > 2 * self.first_record_end + SLACK_BYTES {
            *self = Self::create(folder, self.catalog.clone())?;
        }
        let file = self.file.as_ref().map_err(Error::clone)?;
        let mut bytes = Vec::new();
        frame(self.framing, &mut bytes, self.len, changes);
        file.write(&bytes)?;
        file.sync()?;
        self.len += bytes.len() as u64;
        Ok(())
    }
}

fn version_for(changes: &[Change]) -> u32 {
    if changes.iter().any(Change::needs_format_2) { LATEST_FORMAT } else { FIRST_FORMAT }
}

/// Every record is synced before the next is written, so each vouches for all before it.
fn frame(framing: Framing, out: &mut Vec<u8>, offset: u64, changes: &[Change]) {
    framing.frame(out, offset, offset, |out| changes.iter().for_each(|change| change.encode(out)));
}
