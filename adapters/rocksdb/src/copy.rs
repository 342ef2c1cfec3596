//! Copies a RocksDB database into a new fusekv store, and checks the copy.

use std::path::{Path, PathBuf};
use std::{fs, io};

use fusekv::{Db, Keyspace, KeyspaceOptions, WriteBatch, WriteOptions};
use rocksdb::{
    AsColumnFamilyRef, Cache, ColumnFamilyDescriptor, DBAccess, DBRecoveryMode, DBWithThreadMode,
    Env, ErrorKind, ReadOptions, SingleThreaded, SnapshotWithThreadMode,
};

use crate::{Error, ffi};

const BATCH_BYTES: usize = 1 << 20;
const SOURCE_CACHE_BYTES: usize = 32 << 20;
const SOURCE_OPEN_FILES: i32 = 256;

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
}

/// Copies every column family of the RocksDB database at `source` into a new store at `dest`.
///
/// The source is opened read-only, with the options that it last recorded; stop its writer first,
/// or copy a checkpoint. One that needs a merge operator or comparator of your own, or that records
/// a `wal_dir` other than `source`, goes through [`copy_open_database`], which describes the rest.
///
/// # Errors
/// If the source cannot be opened or records such a `wal_dir`, and as for [`copy_open_database`].
pub fn copy_database(
    source: impl AsRef<Path>,
    dest: impl AsRef<Path>,
    options: fusekv::Options,
) -> Result<CopyReport, Error> {
    let (mut source_options, descriptors) = recorded_options(source.as_ref())?;
    check_wal_dir(&source_options, source.as_ref())?;
    // Best-efforts recovery reads no log, and falls back to an older state if a table is missing.
    source_options = source_options.get_options_from_string("best_efforts_recovery=false")?;
    // The default mode ends the replay of the log, with no error, at a record that it cannot apply.
    source_options.set_wal_recovery_mode(DBRecoveryMode::TolerateCorruptedTailRecords);
    source_options.set_paranoid_checks(true);
    source_options.set_max_open_files(SOURCE_OPEN_FILES);
    source_options.create_if_missing(false);
    let names: Vec<String> = descriptors.iter().map(|d| d.name().to_owned()).collect();
    let db = Source::open_cf_descriptors_read_only(&source_options, source, descriptors, false)?;
    let families: Vec<_> =
        names.iter().filter_map(|name| Some((name.as_str(), db.cf_handle(name)?))).collect();
    copy_open_database(&db, &families, dest, options)
}

/// `rocksdb::DB` changes with that crate's features; this does not.
type Source = DBWithThreadMode<SingleThreaded>;

fn recorded_options(path: &Path) -> Result<(rocksdb::Options, Vec<ColumnFamilyDescriptor>), Error> {
    let cache = Cache::new_lru_cache(SOURCE_CACHE_BYTES);
    // The manifest decides which families exist: a read-only open would skip one that a stale
    // OPTIONS file leaves out.
    let names = Source::list_cf(&rocksdb::Options::default(), path)?;
    let (options, mut recorded) =
        match rocksdb::Options::load_latest(path, Env::new()?, true, cache) {
            Err(error) if error.kind() == ErrorKind::NotFound => Default::default(),
            loaded => loaded?,
        };
    let descriptors = names.into_iter().map(|name| {
        match recorded.iter().position(|family| family.name() == name) {
            Some(index) => recorded.swap_remove(index),
            None => ColumnFamilyDescriptor::new(name, rocksdb::Options::default()),
        }
    });
    Ok((options, descriptors.collect()))
}

/// A checkpoint holds its own logs but records the `wal_dir` of the database that it came from.
/// Nothing tells the two apart, and the check of the copy would read the same wrong logs.
fn check_wal_dir(options: &rocksdb::Options, source: &Path) -> Result<(), Error> {
    let recorded = ffi::wal_dir(options);
    let wal_dir = PathBuf::from(&*String::from_utf8_lossy(recorded));
    match (wal_dir.canonicalize(), source.canonicalize()) {
        _ if recorded.is_empty() => Ok(()),
        (Ok(logs), Ok(source)) if logs == source => Ok(()),
        _ => Err(Error::SeparateWalDir { wal_dir }),
    }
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
    let dest = dest.as_ref();
    let at_dest = |source| Error::Destination { path: dest.to_owned(), source };
    let target = resolve_destination(dest).map_err(at_dest)?;
    let parent = target.parent().unwrap_or(&target);
    let staging = tempfile::TempDir::with_prefix_in("fusekv-copy-", parent).map_err(at_dest)?;
    let snapshot = SnapshotWithThreadMode::new(source);

    let store = Db::open(staging.path(), options.clone())?;
    for (name, family) in families {
        let keyspace = store.keyspace(name, KeyspaceOptions::default())?;
        copy_family(&snapshot, *family, &store, &keyspace)?;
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
    Ok(CopiedFamily { name, entries, bytes })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Why a keyspace that holds `copied` is not a copy of `a=1, b=2`.
    fn difference(copied: &[(&str, &str)]) -> Option<String> {
        let folder = tempfile::tempdir().unwrap();
        let mut options = rocksdb::Options::default();
        options.create_if_missing(true);
        let source = Source::open_cf(&options, folder.path().join("source"), ["default"]).unwrap();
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
