//! Salvage loses no more than it must. The sweeps check that it reports all that it loses.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use fusekv::filter::policy_by_name;
use fusekv::fs::FileSystem;
use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::table::{TableOptions, TableProperties, TableReader};
use fusekv::{Db, Error, KeyspaceOptions, Loss};

use crate::disk::{
    COPY, Contents, Files, MANIFEST, STORE, contents_of, disk_with, files_of, key, named, options,
    path_of, place_of,
};
use crate::judge::{check_losses_cover, salvaged};
use crate::sample::{CLOSED, CRASHED};

const KEYS: usize = 9000;
const MAX_KEYS_PER_BLOCK: usize = 8;

/// A store of one table whose index has several partitions.
struct Large {
    files: Files,
    contents: Contents,
    table: String,
    properties: TableProperties,
}

static LARGE: LazyLock<Large> = LazyLock::new(|| {
    let fs = SimFileSystem::new();
    let keyspace = KeyspaceOptions::default().block_size(200);
    let db = Db::open(STORE, options(&fs).memtable_size(4 << 20).default_keyspace(keyspace));
    let db = db.unwrap();
    (0..KEYS).for_each(|number| db.put(key(number), format!("{number:030}")).unwrap());
    db.flush().unwrap();
    let contents = contents_of(&db);
    db.close().unwrap();
    let files = files_of(&fs);
    let [table] = named(&files, ".sst").try_into().unwrap();
    let reader =
        TableReader::open(path_of(&table), &TableOptions::default().file_system(Arc::new(fs)));
    let properties = reader.unwrap().properties().clone();
    assert!(properties.index_bytes > 3 * 4096);
    Large { files, contents, table, properties }
});

/// The keys that damage to the large table loses, which must be just those reported.
fn lost_keys(damage: impl FnOnce(&mut Vec<u8>)) -> Vec<usize> {
    let mut files = LARGE.files.clone();
    damage(files.get_mut(&LARGE.table).unwrap());
    let (report, copy) = salvaged(&disk_with(&files));
    check_losses_cover(&report, &copy, &LARGE.contents);
    let is_lost = |&number: &usize| !copy.contains_key(&("default".to_owned(), key(number)));
    let lost: Vec<_> = (0..KEYS).filter(is_lost).collect();
    let is_reported = |&number: &usize| report.losses.iter().any(|loss| loss.contains(key(number)));
    // A loss takes in the key after it, whose newest version may have been in the lost block.
    assert!((0..KEYS).filter(is_reported).count() <= lost.len() + report.losses.len());
    assert_eq!(report.losses.is_empty(), lost.is_empty());
    lost
}

fn index() -> Range<usize> {
    let start = LARGE.properties.data_bytes as usize;
    start..start + LARGE.properties.index_bytes as usize
}

fn is_whole(loss: &Loss) -> bool {
    loss.start.is_empty() && loss.end.is_none()
}

#[test]
fn a_damaged_block_loses_only_its_own_keys() {
    for at in [0, index().start / 2, index().start - 1] {
        assert!((1..=MAX_KEYS_PER_BLOCK).contains(&lost_keys(|table| table[at] ^= 1).len()));
    }
    let lost =
        lost_keys(|table| [100, index().start - 100].into_iter().for_each(|at| table[at] ^= 1));
    assert!(lost.len() <= 2 * MAX_KEYS_PER_BLOCK);
}

#[test]
fn damage_after_the_data_loses_nothing() {
    let len = LARGE.properties.file_bytes as usize;
    for at in [index().start, index().start + 6000, index().end - 1, len - 60, len - 1] {
        assert_eq!(lost_keys(|table| table[at] ^= 1), []);
    }
    assert_eq!(lost_keys(|table| table[index().start..].fill(0)), []);
    assert_eq!(lost_keys(|table| table.truncate(index().start)), []);
}

#[test]
fn a_table_that_is_cut_short_keeps_the_blocks_before_the_cut() {
    let lost = lost_keys(|table| table.truncate(index().start / 2));
    assert!(lost[0].abs_diff(KEYS / 2) < KEYS / 20 && lost.len() == KEYS - lost[0]);
}

#[test]
fn a_damaged_block_under_a_damaged_partition_loses_no_other_partition() {
    let lost = lost_keys(|table| [0, index().start].into_iter().for_each(|at| table[at] ^= 1));
    assert!(lost.len() < KEYS / 3 && lost.last() == Some(&(lost.len() - 1)));
}

#[test]
fn a_read_that_fails_loses_only_its_block() {
    let (fs, reads) = (disk_with(&LARGE.files), AtomicUsize::new(0));
    fs.set_faults(move |call| {
        let is_of_table = call.kind == CallKind::Read && call.path == path_of(&LARGE.table);
        (is_of_table && reads.fetch_add(1, Relaxed) == 100).then_some(Fault::Fail)
    });
    let (report, copy) = salvaged(&fs);
    check_losses_cover(&report, &copy, &LARGE.contents);
    assert!((1..=MAX_KEYS_PER_BLOCK).contains(&(KEYS - copy.len())));
    assert!(matches!(report.losses[..], [Loss { cause: Error::Io { .. }, .. }]));
}

#[test]
fn a_missing_table_loses_its_key_range() {
    let fs = disk_with(&CLOSED.files);
    let stats = Db::open(STORE, options(&fs).read_only(true)).unwrap().stats();
    for keyspace in &stats.keyspaces {
        for table in &keyspace.tables {
            let mut files = CLOSED.files.clone();
            files.remove(&table.file_name);
            let (report, _) = salvaged(&disk_with(&files));
            let [loss] = &report.losses[..] else { panic!("{report:?}") };
            assert_eq!((&loss.keyspace, &loss.start), (&keyspace.name, &table.smallest_key));
            assert_eq!(loss.end.as_deref().unwrap(), [&table.largest_key[..], &[0]].concat());
            assert_eq!(place_of(&loss.cause), (table.file_name.clone(), 0));
        }
    }
}

#[test]
fn swapped_files_lose_nothing() {
    for suffix in [".sst", ".log"] {
        let (mut files, names) = (CLOSED.files.clone(), named(&CLOSED.files, suffix));
        for (name, other) in names.iter().zip(names.iter().rev()) {
            files.insert(name.clone(), CLOSED.files[other].clone());
        }
        assert_eq!(salvaged(&disk_with(&files)).1, CLOSED.contents);
    }
}

#[test]
fn without_the_manifest_the_tables_and_logs_rebuild_each_keyspace() {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options(&fs)).unwrap();
    let bloom = KeyspaceOptions::default().filter_policy(policy_by_name("bloom").unwrap());
    let keyspaces = [db.default_keyspace().clone(), db.keyspace("users", bloom).unwrap()];
    for round in 1..=3 {
        for keyspace in &keyspaces {
            let value = format!("{} {round}", keyspace.name());
            (0..100).step_by(round).for_each(|number| keyspace.put(key(number), &value).unwrap());
            keyspace.delete(key(round * 10)).unwrap();
        }
        match round {
            1 => db.compact().unwrap(),
            2 => db.flush().unwrap(),
            _ => {}
        }
    }
    let mut expected = contents_of(&db);
    // Only the manifest has the name of a keyspace that was never flushed.
    db.keyspace("unflushed", KeyspaceOptions::default()).unwrap().put("k", "v").unwrap();
    expected.insert(("lost+found".to_owned(), b"k".to_vec()), b"v".to_vec());
    db.close().unwrap();
    fs.remove_file(&path_of(MANIFEST)).unwrap();

    let (report, copy) = salvaged(&fs);
    assert_eq!(copy, expected);
    assert!(report.losses.len() == 3 && report.losses.iter().all(is_whole));
    let stats = Db::open(COPY, options(&fs)).unwrap().stats();
    let users = stats.keyspaces.iter().find(|keyspace| keyspace.name == "users").unwrap();
    assert_eq!(users.filter_policy, "bloom");
}

#[test]
fn a_closed_manifest_with_a_damaged_header_loses_nothing() {
    let mut files = CLOSED.files.clone();
    files.get_mut(MANIFEST).unwrap()[..24].fill(0);
    let (report, copy) = salvaged(&disk_with(&files));
    assert!(report.losses.is_empty() && copy == CLOSED.contents);
}

#[test]
fn the_copy_takes_writes_and_keeps_them_through_a_power_loss() {
    let fs = disk_with(&CRASHED.files);
    let (_, mut expected) = salvaged(&fs);
    let fs = fs.after_power_loss(0);
    let db = Db::open(COPY, options(&fs)).unwrap();
    db.put(key(0), "later").unwrap();
    db.delete_range(key(1), key(9)).unwrap();
    db.compact().unwrap();
    expected.insert(("default".to_owned(), key(0)), b"later".to_vec());
    expected.retain(|(name, it), _| name != "default" || !(key(1)..key(9)).contains(it));
    assert_eq!(contents_of(&Db::open(COPY, options(&fs.after_power_loss(0))).unwrap()), expected);
}

#[test]
fn an_error_at_any_call_is_returned_or_reported() {
    let fs = disk_with(&CRASHED.files);
    let first = fs.counts().calls;
    fusekv::salvage(STORE, COPY, &options(&fs)).unwrap();
    for failing in first..fs.counts().calls {
        let fs = disk_with(&CRASHED.files);
        fs.set_faults(move |call| (call.number == failing).then_some(Fault::Fail));
        let outcome = fusekv::salvage(STORE, COPY, &options(&fs));
        fs.clear_faults();
        assert!(files_of(&fs) == CRASHED.files);
        match outcome {
            Ok(report) => {
                let copy = contents_of(&Db::open(COPY, options(&fs)).unwrap());
                check_losses_cover(&report, &copy, &CRASHED.contents);
            }
            Err(_) => assert_eq!(salvaged(&fs).1, CRASHED.contents, "after call {failing}"),
        }
    }
}

#[test]
fn it_refuses_an_open_store_a_used_destination_and_a_folder_with_no_store() {
    let fs = disk_with(&CLOSED.files);
    let salvage = |from, to| fusekv::salvage(from, to, &options(&fs)).unwrap_err();
    assert!(matches!(salvage(STORE, STORE), Error::InvalidArgument(_)));
    assert!(files_of(&fs) == CLOSED.files);
    assert!(matches!(salvage("/nothing", COPY), Error::NotAStore { .. }));
    assert!(matches!(salvage("/", COPY), Error::NotAStore { .. }));
    let _db = Db::open(STORE, options(&fs)).unwrap();
    assert!(matches!(salvage(STORE, COPY), Error::StoreInUse { .. }));
    assert_eq!(fs.list(Path::new(COPY)).unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn writes_to_a_keyspace_whose_creation_is_lost_are_kept_and_reported() {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options(&fs)).unwrap();
    db.keyspace("new", KeyspaceOptions::default()).unwrap().put("k", "v").unwrap();
    db.sync().unwrap();
    let mut files = files_of(&fs);
    *files.get_mut(MANIFEST).unwrap().last_mut().unwrap() ^= 1;

    let (report, copy) = salvaged(&disk_with(&files));
    assert_eq!(copy, [(("lost+found".to_owned(), b"k".to_vec()), b"v".to_vec())].into());
    assert!(report.losses.len() == 2 && report.losses.iter().all(is_whole));
    assert_eq!(place_of(&report.losses[0].cause).0, MANIFEST);
}

#[test]
fn the_manifest_of_another_store_hides_nothing() {
    let store = |earlier_files, keys: Range<usize>, flushes: usize| {
        let fs = SimFileSystem::new();
        (0..earlier_files).for_each(|_| _ = fs.new_salt());
        let db = Db::open(STORE, options(&fs)).unwrap();
        for number in keys {
            db.put(key(number), "value").unwrap();
            if number % 100 == 50 && number / 100 < flushes {
                db.flush().unwrap();
            }
        }
        let contents = contents_of(&db);
        db.close().unwrap();
        (files_of(&fs), contents)
    };
    for (ours, theirs) in [0, 1, 3].into_iter().flat_map(|it| [(it, 0), (it, 1), (it, 3)]) {
        let (mut files, contents) = store(0, 0..400, ours);
        files.insert(MANIFEST.into(), store(100, 1..300, theirs).0.remove(MANIFEST).unwrap());
        let (report, copy) = salvaged(&disk_with(&files));
        assert_eq!(copy.len(), contents.len(), "{ours} and {theirs} tables");
        assert!(report.losses[0].cause.to_string().contains("manifest of another store"));
    }
}
