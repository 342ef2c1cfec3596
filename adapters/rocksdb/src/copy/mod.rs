//! Copies a RocksDB database into a new fusekv store, and checks the copy.

mod source;

use std::path::{Path, PathBuf};
use std::{fs, io};

use fusekv::{Db, Keyspace, KeyspaceOptions, WriteBatch, WriteOptions};
use rocksdb::{AsColumnFamilyRef, DBAccess, ReadOptions, SnapshotWithThreadMode};

use crate::Error;
use source::Source;

const BATCH_BYTES: usize = 1 << 20;

/// What the caller knows of a database, and its files do not say.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct SourceOptions {
    /// Each a column family and the name of its operator.
    built_in_merge_operators: Vec<(String, String)>,
}

impl SourceOptions {
    /// States that the merge operator which `family` records as `name` is RocksDB's own.
    ///
    /// RocksDB records only the name, and an application may give its own operator any name.
    /// [`Error::AmbiguousMergeOperator`] holds the two arguments.
    pub fn built_in_merge_operator(mut self, family: &str, name: &str) -> Self {
        self.built_in_merge_operators.push((family.to_owned(), name.to_owned()));
        self
    }

    fn is_built_in(&self, family: &str, name: &str) -> bool {
        self.built_in_merge_operators.iter().any(|stated| stated.0 == family && stated.1 == name)
    }
}

/// What was copied and checked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CopyReport {
    /// One for each column family.
    pub families: Vec<CopiedFamily>,
}

/// A column family, which is now the keyspace of the same name.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CopiedFamily {
    /// Its name.
    pub name: String,
    /// Its live keys.
    pub entries: u64,
    /// The size of its keys and values.
    pub bytes: u64,
    /// The source is a TTL database that was opened by path. Each value then ends in the four-byte
    /// time of its write, and expired entries that RocksDB had not yet dropped were copied.
    pub has_ttl_timestamps: bool,
}

/// Copies every column family of the RocksDB database at `source` into a new store at `dest`.
///
/// The source is opened read-only, with the options that it last recorded; stop its writer first,
/// or copy a checkpoint. One that needs a merge operator, comparator or WAL filter of your own, or
/// that records a `wal_dir` other than `source`, goes through [`copy_open_database`], which
/// describes the rest. One that needs a merge operator of RocksDB's goes through
/// [`copy_database_with`].
///
/// # Errors
/// If the source cannot be opened or is one of those, and as for [`copy_open_database`].
pub fn copy_database(
    source: impl AsRef<Path>,
    dest: impl AsRef<Path>,
    options: fusekv::Options,
) -> Result<CopyReport, Error> {
    copy_database_with(source, &SourceOptions::default(), dest, options)
}

/// [`copy_database`], told what the source's files do not say.
///
/// # Errors
/// As for [`copy_database`].
pub fn copy_database_with(
    source: impl AsRef<Path>,
    source_options: &SourceOptions,
    dest: impl AsRef<Path>,
    options: fusekv::Options,
) -> Result<CopyReport, Error> {
    let source = Source::open(source.as_ref(), source_options)?;
    let names = source.families.iter();
    let families: Vec<_> =
        names.filter_map(|name| Some((name.as_str(), source.db.cf_handle(name)?))).collect();
    let explain = |family: &str, error| source.withheld.explain(Some(family), error);
    let mut report = copy(&source.db, &families, dest.as_ref(), options, explain)?;
    for family in &mut report.families {
        family.has_ttl_timestamps = source.has_ttl(&family.name);
    }
    Ok(report)
}

/// Copies one snapshot of `families`, each a name and its handle, into a new store at `dest`.
///
/// The store is built in a temporary folder beside `dest`, reopened, and compared with the source
/// entry by entry. Only then does it take the name `dest`. Its keys are ordered bytewise, whatever
/// the source's comparator. If `dest` is a symbolic link, the store replaces the folder behind it.
///
/// # Errors
/// If `dest` is a mount point or exists and is not an empty folder, the source cannot be read, an
/// entry exceeds the store's limits, or the copy differs. No store is left behind.
pub fn copy_open_database<D: DBAccess, C: AsColumnFamilyRef>(
    source: &D,
    families: &[(&str, &C)],
    dest: impl AsRef<Path>,
    options: fusekv::Options,
) -> Result<CopyReport, Error> {
    copy(source, families, dest.as_ref(), options, |_, error| error)
}

/// `explain` may reword an error in reading a column family.
fn copy<D: DBAccess, C: AsColumnFamilyRef>(
    source: &D,
    families: &[(&str, &C)],
    dest: &Path,
    options: fusekv::Options,
    explain: impl Fn(&str, Error) -> Error,
) -> Result<CopyReport, Error> {
    let at_dest = |source| Error::Destination { path: dest.to_owned(), source };
    let target = resolve_destination(dest).map_err(at_dest)?;
    let parent = target.parent().unwrap_or(&target);
    let staging = tempfile::TempDir::with_prefix_in("fusekv-copy-", parent).map_err(at_dest)?;
    let snapshot = SnapshotWithThreadMode::new(source);

    let store = Db::open(staging.path(), options.clone())?;
    for (name, family) in families {
        let keyspace = store.keyspace(name, KeyspaceOptions::default())?;
        copy_family(&snapshot, *family, &store, &keyspace).map_err(|error| explain(name, error))?;
    }
    store.flush()?;
    store.close()?;

    let store = Db::open(staging.path(), options.read_only(true))?;
    let families = families
        .iter()
        .map(|(name, family)| check_family(&snapshot, *family, &store.open_keyspace(name)?))
        .collect::<Result<_, _>>()?;
    store.close()?;

    publish(staging, &target).map_err(at_dest)?;
    Ok(CopyReport { families })
}

/// The path that the finished store is renamed to, with its parent made. A rename replaces neither
/// a link nor a mount point, and would say so only after the whole copy.
fn resolve_destination(dest: &Path) -> io::Result<PathBuf> {
    // A trailing slash would hide a dangling link.
    let dest: PathBuf = std::path::absolute(dest)?.components().collect();
    fs::create_dir_all(dest.parent().unwrap_or(&dest))?;
    let dest = match fs::symlink_metadata(&dest) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(dest),
        found => found.and_then(|_| dest.canonicalize())?,
    };
    if fs::read_dir(&dest)?.next().is_some() {
        return Err(io::ErrorKind::DirectoryNotEmpty.into());
    }
    #[cfg(unix)]
    check_same_device(&dest, dest.parent().unwrap_or(&dest))?;
    Ok(dest)
}

#[cfg(unix)]
fn check_same_device(folder: &Path, parent: &Path) -> io::Result<()> {
    use std::os::unix::fs::MetadataExt;

    if fs::metadata(folder)?.dev() == fs::metadata(parent)?.dev() {
        return Ok(());
    }
    let advice = "it is a mount point; name a new folder inside it";
    Err(io::Error::new(io::ErrorKind::CrossesDevices, advice))
}

fn publish(staging: tempfile::TempDir, dest: &Path) -> io::Result<()> {
    fs::rename(staging.path(), dest)?;
    match staging.keep().parent() {
        Some(parent) if cfg!(unix) => fs::File::open(parent)?.sync_all(),
        _ => Ok(()),
    }
}

fn for_each_entry<D: DBAccess>(
    snapshot: &SnapshotWithThreadMode<'_, D>,
    family: &impl AsColumnFamilyRef,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut options = ReadOptions::default();
    options.fill_cache(false);
    // With a prefix extractor, a scan is otherwise defined only within one prefix.
    options.set_total_order_seek(true);
    let mut entries = snapshot.raw_iterator_cf_opt(family, options);
    entries.seek_to_first();
    while let Some((key, value)) = entries.item() {
        visit(key, value)?;
        entries.next();
    }
    // An iterator that fails looks like one that has ended.
    Ok(entries.status()?)
}

fn copy_family<D: DBAccess>(
    snapshot: &SnapshotWithThreadMode<'_, D>,
    family: &impl AsColumnFamilyRef,
    store: &Db,
    keyspace: &Keyspace,
) -> Result<(), Error> {
    let write = |batch: &WriteBatch| store.write_with(batch, WriteOptions::default().logged(false));
    let mut batch = WriteBatch::new();
    for_each_entry(snapshot, family, |key, value| {
        batch.put(keyspace, key, value);
        if batch.size_bytes() >= BATCH_BYTES {
            write(&batch)?;
            batch.clear();
        }
        Ok(())
    })?;
    Ok(write(&batch)?)
}

/// Point reads prove that no entry is lost, by the new filters either; a scan, that none is added.
fn check_family<D: DBAccess>(
    snapshot: &SnapshotWithThreadMode<'_, D>,
    family: &impl AsColumnFamilyRef,
    keyspace: &Keyspace,
) -> Result<CopiedFamily, Error> {
    let name = keyspace.name().to_owned();
    let differs = |reason| Error::CopyDiffers { family: name.clone(), reason };
    let (mut entries, mut bytes) = (0, 0);
    for_each_entry(snapshot, family, |key, value| {
        if keyspace.get(key)?.as_deref() != Some(value) {
            let key = key.escape_ascii();
            return Err(differs(format!("key \"{key}\" is missing or changed")));
        }
        entries += 1;
        bytes += (key.len() + value.len()) as u64;
        Ok(())
    })?;
    let copied = keyspace.iter().try_fold(0, |count, entry| entry.map(|_| count + 1))?;
    if copied != entries {
        return Err(differs(format!("{copied} entries instead of {entries}")));
    }
    Ok(CopiedFamily { name, entries, bytes, has_ttl_timestamps: false })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Why a keyspace that holds `copied` is not a copy of `a=1, b=2`.
    fn difference(copied: &[(&str, &str)]) -> Option<String> {
        let folder = tempfile::tempdir().unwrap();
        let mut options = rocksdb::Options::default();
        options.create_if_missing(true);
        let source =
            source::Database::open_cf(&options, folder.path().join("source"), ["default"]).unwrap();
        source.put("a", "1").unwrap();
        source.put("b", "2").unwrap();
        let store = Db::open(folder.path().join("dest"), fusekv::Options::default()).unwrap();
        let keyspace = store.keyspace("users", KeyspaceOptions::default()).unwrap();
        for (key, value) in copied {
            keyspace.put(key, value).unwrap();
        }
        let family = source.cf_handle("default").unwrap();
        match check_family(&source.snapshot(), family, &keyspace).err()? {
            Error::CopyDiffers { family, reason } if family == "users" => Some(reason),
            error => panic!("{error}"),
        }
    }

    #[test]
    fn the_check_finds_a_missing_a_changed_and_an_extra_key() {
        assert_eq!(difference(&[("a", "1"), ("b", "2")]), None);
        let lost = "key \"b\" is missing or changed";
        assert_eq!(difference(&[("a", "1")]).unwrap(), lost);
        assert_eq!(difference(&[("a", "1"), ("b", "3")]).unwrap(), lost);
        let extra = difference(&[("a", "1"), ("b", "2"), ("c", "3")]);
        assert_eq!(extra.unwrap(), "3 entries instead of 2");
    }

    /// Mounting needs privileges, so a folder in shared memory stands in for the mount point.
    #[cfg(target_os = "linux")]
    #[test]
    fn a_folder_on_another_device_than_its_parent_is_refused() {
        let parent = tempfile::tempdir_in(std::env::current_exe().unwrap().parent().unwrap());
        let (parent, mounted) = (parent.unwrap(), tempfile::tempdir_in("/dev/shm").unwrap());
        let error = check_same_device(mounted.path(), parent.path()).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::CrossesDevices);
    }
}
