//! Damage in the midst of a log or the manifest is an error, and not a torn tail.

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, KeyspaceOptions, WriteBatch, WriteOptions};

use crate::disk::{Files, MANIFEST, STORE, disk_with, files_of, key, named, options, place_of};
use crate::judge::{record_starts, salvaged};

/// The files of a store that died after 100 puts, and its log's name.
fn hundred_puts(write: WriteOptions) -> (Files, String) {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options(&fs)).unwrap();
    (0..100).for_each(|number| db.writer(write).put(key(number), "value").unwrap());
    let files = files_of(&fs);
    let log = named(&files, ".log").pop().unwrap();
    (files, log)
}

/// Flips a bit in the payload of a record, and returns where that starts.
fn damage_record(files: &mut Files, name: &str, index: usize) -> u64 {
    let file = files.get_mut(name).unwrap();
    let start = record_starts(file).nth(index).unwrap();
    file[start + 21] ^= 1;
    start as u64
}

#[test]
fn damage_to_the_tenth_of_100_synced_puts_is_an_error_and_salvage_finds_the_other_99() {
    let (mut files, log) = hundred_puts(WriteOptions::default().sync(true));
    let offset = damage_record(&mut files, &log, 9);
    let fs = disk_with(&files);
    assert_eq!(place_of(&Db::open(STORE, options(&fs)).unwrap_err()), (log.clone(), offset));

    let (report, copy) = salvaged(&fs);
    assert!(copy.into_keys().map(|(_, key)| key).eq((0..100).filter(|&it| it != 9).map(key)));
    let [loss] = &report.losses[..] else { panic!("{report:?}") };
    assert_eq!(
        (&loss.start[..], &loss.end, place_of(&loss.cause)),
        (&b""[..], &None, (log, offset))
    );
}

#[test]
fn damage_among_unsynced_puts_leaves_those_before_it() {
    let (mut files, log) = hundred_puts(WriteOptions::default());
    damage_record(&mut files, &log, 9);
    let db = Db::open(STORE, options(&disk_with(&files))).unwrap();
    assert!(db.iter().map(|entry| entry.unwrap().0).eq((0..9).map(key)));
}

#[test]
fn a_damaged_edit_of_the_manifest_is_an_error_and_salvage_uses_the_others() {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options(&fs)).unwrap();
    for name in ["first", "second", "dropped"] {
        let keyspace = db.keyspace(name, KeyspaceOptions::default()).unwrap();
        keyspace.put("flushed", name).unwrap();
        keyspace.flush().unwrap();
    }
    db.open_keyspace("dropped").unwrap().put("logged", "").unwrap();
    db.open_keyspace("first").unwrap().put("logged", "first").unwrap();
    db.drop_keyspace("dropped").unwrap();
    db.keyspace("last", KeyspaceOptions::default()).unwrap();
    let (files, contents) = (files_of(&fs), crate::disk::contents_of(&db));

    // The last two records drop a keyspace and create one.
    for index in 0..record_starts(&files[MANIFEST]).count() - 2 {
        let mut files = files.clone();
        let offset = damage_record(&mut files, MANIFEST, index);
        let fs = disk_with(&files);
        let error = Db::open(STORE, options(&fs)).unwrap_err();
        assert_eq!(place_of(&error), (MANIFEST.to_owned(), offset));
        let (report, copy) = salvaged(&fs);
        assert_eq!(copy, contents, "record {index}");
        let reported: Vec<_> = report.losses.iter().map(|loss| &loss.keyspace).collect();
        assert_eq!(reported, ["default", "first", "second", "last"]);
    }
}

/// The log of another store with the same file numbers passes every checksum.
#[test]
fn a_log_whose_sequence_numbers_go_back_is_an_error() {
    let (fs, other) = (SimFileSystem::new(), SimFileSystem::new());
    let dbs = [(&fs, 9), (&other, 1)].map(|(fs, puts)| {
        let db = Db::open(STORE, options(fs)).unwrap();
        let flushed = db.keyspace("flushed", KeyspaceOptions::default()).unwrap();
        let mut batch = WriteBatch::new();
        (0..puts).for_each(|_| _ = batch.put(&db, "key", "older"));
        db.write(batch.put(&flushed, "", "")).unwrap();
        flushed.flush().unwrap();
        db.put("key", "newer").unwrap();
        db
    });
    let mut files = files_of(&fs);
    let log = named(&files, ".log").pop().unwrap();
    files.insert(log.clone(), files_of(&other).remove(&log).unwrap());
    assert_eq!(place_of(&Db::open(STORE, options(&disk_with(&files))).unwrap_err()).0, log);
    drop(dbs);
}
