//! Damage in the midst of a log or the manifest is an error, and not a torn tail.

use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::TableWriter;
use fusekv::{Db, KeyspaceOptions, WriteOptions};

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
    file[start + 23] ^= 1;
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

#[test]
fn damage_to_the_tenth_of_100_puts_that_one_sync_vouched_for_is_an_error() {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options(&fs)).unwrap();
    (0..100).for_each(|number| db.put(key(number), "value").unwrap());
    db.sync().unwrap();
    let mut files = files_of(&fs);
    (0..3).for_each(|_| db.sync().unwrap());
    assert!(files_of(&fs) == files, "syncs of nothing make the log grow");

    let log = named(&files, ".log").pop().unwrap();
    let offset = damage_record(&mut files, &log, 9);
    assert_eq!(place_of(&Db::open(STORE, options(&disk_with(&files))).unwrap_err()), (log, offset));
}

#[test]
fn no_damaged_edit_silently_drops_writes_that_no_log_holds() {
    let ingest: fn(&Db) = |db| {
        let mut table = TableWriter::create("/table", &db.table_options()).unwrap();
        table.put("key", "").unwrap();
        table.finish().unwrap();
        db.ingest(["/table"]).unwrap();
    };
    let flush_unlogged: fn(&Db) = |db| {
        db.writer(WriteOptions::default().logged(false)).put("key", "").unwrap();
        db.flush().unwrap();
    };
    for write in [ingest, flush_unlogged] {
        let fs = SimFileSystem::new();
        let db = Db::open(STORE, options(&fs)).unwrap();
        write(&db);
        let sound = files_of(&fs);
        for index in 0..record_starts(&sound[MANIFEST]).count() {
            let (mut flipped, mut cut) = (sound.clone(), sound.clone());
            let offset = damage_record(&mut flipped, MANIFEST, index);
            cut.get_mut(MANIFEST).unwrap().truncate(offset as usize);
            for fs in [flipped, cut].iter().map(disk_with) {
                let error = Db::open(STORE, options(&fs)).unwrap_err();
                assert_eq!(place_of(&error), (MANIFEST.to_owned(), offset));
                assert!(salvaged(&fs).0.losses[0].contains("key"));
            }
        }
    }
}

/// The files of a store that died after these puts, on a disk that had made `earlier_files`.
fn store_of(keys: &[&str], earlier_files: usize) -> Files {
    let fs = SimFileSystem::new();
    (0..earlier_files).for_each(|_| _ = fs.new_salt());
    let db = Db::open(STORE, options(&fs)).unwrap();
    keys.iter().for_each(|key| db.put(key, "").unwrap());
    files_of(&fs)
}

#[test]
fn the_log_of_another_store_is_an_error_and_is_not_salvaged() {
    let (mut files, mut other) = (store_of(&["ours"], 0), store_of(&["theirs"], 100));
    let log = named(&files, ".log").pop().unwrap();
    files.insert(log.clone(), other.remove(&log).unwrap());
    let fs = disk_with(&files);
    assert_eq!(place_of(&Db::open(STORE, options(&fs)).unwrap_err()), (log, 0));
    let (report, copy) = salvaged(&fs);
    assert!(copy.is_empty() && report.losses[0].contains("ours"), "{report:?}");
}

#[test]
fn writes_of_an_earlier_store_that_show_through_a_torn_tail_are_ignored() {
    let (earlier, mut files) = (store_of(&["a", "b"], 0), store_of(&["c"], 100));
    let log = named(&files, ".log").pop().unwrap();
    let written = files[&log].len();
    files.get_mut(&log).unwrap().extend(&earlier[&log][written..]);
    let db = Db::open(STORE, options(&disk_with(&files))).unwrap();
    assert!(db.iter().map(|entry| entry.unwrap().0).eq(["c"]));
}
