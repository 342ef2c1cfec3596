//! Locks, folders that are not ours, newer formats and read-only opens.

use std::fs;
use std::ops::Range;
use std::path::Path;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, Error, KeyspaceOptions, Options};

use crate::support::*;

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_writer_excludes_everyone_and_readers_only_a_writer() {
    let folder = tempfile::tempdir().unwrap();
    let open = |read_only| Db::open(folder.path(), Options::default().read_only(read_only));
    let assert_in_use = |read_only| {
        let error = open(read_only).unwrap_err();
        assert!(matches!(error, Error::StoreInUse { .. }), "{error}");
        assert!(error.to_string().contains(folder.path().to_str().unwrap()), "{error}");
    };
    let writer = open(false).unwrap();
    fill(&writer, 0..10);
    assert_in_use(false);
    assert_in_use(true);
    drop(writer);

    let readers = [open(true).unwrap(), open(true).unwrap()];
    assert_in_use(false);
    assert_holds(&readers[1], 0..10);
    drop(readers);
    assert_holds(&open(false).unwrap(), 0..10);
}

#[test]
fn a_folder_that_is_not_a_store_is_refused_and_left_alone() {
    for name in ["notes.txt", "000012.sst", "CURRENT", "MANIFEST", "fkv-000012.sst"] {
        let folder = tempfile::tempdir().unwrap();
        let text = "this file belongs to some other program";
        fs::write(folder.path().join(name), text).unwrap();
        let error = Db::open(folder.path(), Options::default()).unwrap_err();
        let could_be_damage = name.starts_with("fkv-");
        match error {
            Error::NotAStore { .. } => {}
            Error::Corruption { .. } if could_be_damage => {}
            error => panic!("{name}: {error}"),
        }
        assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), text);
        assert_eq!(names(folder.path()), [name]);
    }
}

#[test]
fn a_missing_store_is_created_only_on_request() {
    let parent = tempfile::tempdir().unwrap();
    let path = parent.path().join("deep/er");
    for options in [Options::default().create_if_missing(false), Options::default().read_only(true)]
    {
        let error = Db::open(&path, options).unwrap_err();
        assert!(matches!(error, Error::NotAStore { .. }), "{error}");
        assert!(names(parent.path()).is_empty());
    }
    assert_holds(&Db::open(&path, Options::default()).unwrap(), 0..0);
}

#[test]
fn other_files_in_a_stores_folder_are_never_touched() {
    let folder = tempfile::tempdir().unwrap();
    let options = || Options::default().memtable_size(16 << 10);
    drop(Db::open(folder.path(), options()).unwrap());
    let foreign =
        ["000001.sst", "000002.log", "MANIFEST.bak", "fkv-notes.sst", "fkv-3.log.old", "a.tmp"];
    for name in foreign {
        fs::write(folder.path().join(name), name).unwrap();
    }
    for _ in 0..2 {
        let db = Db::open(folder.path(), options()).unwrap();
        fill(&db, scattered(1000));
        db.compact().unwrap();
        db.close().unwrap();
    }
    for name in foreign {
        assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), name);
    }
}

/// Raises the version among `fields`, and mends the checksum that follows them.
fn raise_version(bytes: &mut [u8], fields: Range<usize>, version_offset: usize) {
    bytes[fields.start + version_offset] = 3;
    let checksum = crc_fast::crc32_iscsi(&bytes[fields.clone()]);
    bytes[fields.end..][..4].copy_from_slice(&checksum.to_le_bytes());
}

#[test]
fn a_file_of_a_newer_format_is_named_and_left_alone() {
    for suffix in ["MANIFEST", ".log", ".sst"] {
        let fs = SimFileSystem::new();
        let db = open(on(&fs));
        fill(&db, 0..10);
        db.flush().unwrap();
        fill(&db, 10..20);
        let fs = fs.after_process_death();
        let newer = files_ending(&fs, suffix).pop().unwrap();
        let mut bytes = fs.read_file(&newer).unwrap();
        let end = bytes.len();
        match suffix {
            ".sst" => raise_version(&mut bytes, end - 36..end - 12, 20),
            _ => raise_version(&mut bytes, 0..24, 8),
        }
        fs.overwrite_file(&newer, &bytes).unwrap();

        let before = files(&fs, STORE);
        let error = Db::open(STORE, on(&fs)).unwrap_err();
        assert!(
            matches!(&error, Error::NewerFormat { path, version: 3, .. } if *path == newer),
            "{error}"
        );
        assert!(files(&fs, STORE) == before);
    }
}

#[test]
fn direct_io_reads_what_was_written() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let options = || Options::default().direct_io(true).memtable_size(64 << 10);
    let db = Db::open(folder.path(), options()).unwrap();
    fill(&db, scattered(3000));
    db.compact().unwrap();
    drop(db);
    assert_holds(&Db::open(folder.path(), options()).unwrap(), 0..3000);
}

#[test]
fn a_read_only_open_changes_no_byte_and_sees_the_log() {
    for read_only_media in [false, true] {
        let fs = SimFileSystem::new();
        let db = open(tiny(&fs));
        fill(&db, scattered(1000));
        let fs = fs.after_process_death();
        fs.set_read_only(read_only_media);
        let before = files(&fs, STORE);

        let db = open(tiny(&fs).background_threads(true).read_only(true));
        assert_holds(&db, 0..1000);
        for result in [
            db.put("k", "v"),
            db.delete_range("a", "z"),
            db.put_if_absent("k", "v").map(drop),
            db.flush(),
            db.compact(),
            db.ingest(["/table.sst"]),
            db.keyspace("new", KeyspaceOptions::default()).map(drop),
        ] {
            assert!(matches!(result, Err(Error::ReadOnly)), "{result:?}");
        }
        db.close().unwrap();
        assert_eq!(fs.counts().bytes_written, 0);
        assert!(files(&fs, STORE) == before);
    }
}
