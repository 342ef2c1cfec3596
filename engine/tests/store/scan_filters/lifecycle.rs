//! Shapes are named, learned, remembered and forgotten.

use std::sync::Arc;
use std::time::Instant;

use fusekv::table::{TableOptions, TableWriter};
use fusekv::{Error, FilterBudget, FilterState, FixedPrefix};

use super::*;

fn learned(fs: &SimFileSystem) -> Db {
    let db = users(paused(fs));
    warm_up(&db, 600, |step| scan_absent_user(&db, step));
    assert_eq!(shapes(&db), [BY_USER]);
    db
}

#[test]
fn learning_writes_nothing_and_a_reopen_remembers() {
    let fs = SimFileSystem::new();
    let db = users(paused(&fs));
    let written = fs.counts().bytes_written;
    warm_up(&db, 600, |step| scan_absent_user(&db, step));
    assert_eq!((fs.counts().bytes_written, shape_stats(&db)[0].disk_bytes), (written, 0));
    drop(db);

    // The old tables get their filters again, in a read-only store too.
    let db = open(paused(&fs).read_only(true));
    assert_eq!((shapes(&db), scan_filter_bytes(&db)), (vec![BY_USER], 0));
    warm_up(&db, 200, |step| scan_absent_user(&db, step));
    assert!(reads_per_absent_user(&fs, &db) < 0.02);
    drop(db);

    // New tables store theirs.
    open(paused(&fs)).compact().unwrap();
    assert!(reads_per_absent_user(&fs, &open(paused(&fs))) < 0.02);
}

#[test]
fn a_flush_records_the_shapes_for_a_crash_and_a_checkpoint_has_them() {
    let fs = SimFileSystem::new();
    let db = learned(&fs);
    db.checkpoint("/copy").unwrap();
    assert_eq!(shapes(&Db::open("/copy", paused(&fs)).unwrap()), [BY_USER]);
    add_run(&db, 0);
    assert_eq!(shape_stats(&open(paused(&fs.after_process_death())))[0].tables, 1);
}

#[test]
fn what_a_dropped_keyspace_learned_does_not_bring_it_back() {
    let fs = SimFileSystem::new();
    let db = open(paused(&fs));
    let other = db.keyspace("other", KeyspaceOptions::default()).unwrap();
    (0..RUNS).for_each(|run| add_run(&other, run));
    warm_up(&db, 600, |step| scan_absent_user(&other, step));
    assert!(reads_per_absent_user(&fs, &other) < 0.02);
    db.drop_keyspace("other").unwrap();
    assert_eq!(db.stats().filter_memory_bytes, 0);
    db.close().unwrap();
    assert_eq!(open(paused(&fs)).keyspace_names(), ["default"]);
}

#[test]
fn more_keyspaces_than_can_be_sampled_at_once_all_learn() {
    let db = open(paused(&SimFileSystem::new()));
    let keyspace = |at| db.keyspace(&format!("k{at}"), KeyspaceOptions::default()).unwrap();
    let keyspaces: Vec<_> = (0..6).map(keyspace).collect();
    keyspaces.iter().for_each(|keyspace| add_run(keyspace, 0));
    // Four begin a sample, and add to it too slowly to finish it.
    warm_up(&db, 1400, |step| {
        let (slow, busy) = keyspaces.split_at(4);
        let scanned = if step == 0 || step % 100 == 50 { slow } else { busy };
        scanned.iter().for_each(|keyspace| scan_absent_user(keyspace, step));
    });
    assert_eq!(shapes(&db), [BY_USER; 2]);
}

#[test]
fn a_shape_survives_a_burst_of_other_scans() {
    let fs = SimFileSystem::new();
    let db = learned(&fs);
    let scan_row = |step: u32| assert_eq!(db.prefix(user(step % 1500 * 2) + "x").count(), 0);
    warm_up(&db, 1500, scan_row);
    assert!(shapes(&db).len() == 2 && shapes(&db).contains(&BY_USER), "{:?}", shapes(&db));
    assert!(reads_each(&fs, 0..1000, scan_row) < 0.05);
}

#[test]
fn a_shape_goes_when_the_scans_change_for_good() {
    let db = open(paused(&SimFileSystem::new()));
    (0..2000).for_each(|at| db.put(format!("{:05}/{:05}", 2 * at, 2 * at), "").unwrap());
    db.flush().unwrap();
    warm_up(&db, 600, |at| assert_eq!(db.prefix(format!("{:05}/", 2 * at + 1)).count(), 0));
    let first = shapes(&db);
    warm_up(&db, 40_000, |at| assert_eq!(db.prefix(format!("{:05}/9", at % 1999 * 2)).count(), 0));
    assert!(
        first.len() == 1 && shapes(&db).len() == 1 && shapes(&db) != first,
        "{:?}",
        shapes(&db)
    );
}

#[test]
fn shapes_and_their_memory_go_when_scans_end() {
    let db = learned(&SimFileSystem::new());
    for _ in 0..2 {
        (0..201).for_each(|_| drop(db.multi_get(&[""; 1000]).unwrap()));
        db.settle().unwrap();
    }
    assert_eq!((shapes(&db), scan_filter_bytes(&db)), (vec![], 0));
    assert!(bits_per_key(&db) > 9.5);
}

#[test]
fn a_filter_that_lost_its_memory_is_built_again() {
    let fs = SimFileSystem::new();
    let db = learned(&fs);
    db.set_filter_budget(FilterBudget::Bytes(0)).unwrap();
    db.set_filter_budget(FilterBudget::default()).unwrap();
    assert_eq!(scan_filter_bytes(&db), 0);
    warm_up(&db, 200, |step| scan_absent_user(&db, step));
    assert!(reads_per_absent_user(&fs, &db) < 0.02);
}

#[test]
fn a_named_shape_works_from_the_first_scan_and_until_it_is_removed() {
    let fs = SimFileSystem::new();
    drop(users(paused(&fs).default_keyspace(naming(BY_USER).learn_scan_shapes(false))));
    let db = open(paused(&fs));
    assert!(shape_stats(&db)[0].is_named && bits_per_key(&db) <= 10.0);
    assert!(reads_per_absent_user(&fs, &db) < 0.02);
    assert!(tables(&db).iter().all(|it| it.scan_filters[0].state == FilterState::Loaded));

    db.keyspace("default", KeyspaceOptions::default().scan_shapes([])).unwrap();
    warm_up(&db, 600, |step| scan_absent_user(&db, step));
    assert_eq!((shapes(&db), scan_filter_bytes(&db)), (vec![], 0));

    let too_many = KeyspaceOptions::default().scan_shapes((0..17).map(ScanShape::bytes));
    assert!(matches!(db.keyspace("default", too_many), Err(Error::InvalidArgument(_))));
}

#[test]
fn a_keyspace_with_no_point_filter_can_name_a_shape() {
    let fs = SimFileSystem::new();
    let db = users(paused(&fs).default_keyspace(with_policy("none").scan_shapes([BY_USER])));
    assert!(reads_per_absent_user(&fs, &db) < 0.02);
    let stats = shape_stats(&db)[0];
    assert!(8 * stats.disk_bytes > 20 * stats.cells, "it is stored as wide as any that can narrow");
}

#[test]
fn nothing_is_learned_where_it_is_off_or_of_no_use() {
    let fixed = |at: u32| format!("{:05}/", at % 2000);
    let extractor = KeyspaceOptions::default().prefix_extractor(Arc::new(FixedPrefix::new(6)));
    let configurations: [&dyn Fn(Options) -> Options; 5] = [
        &|options| options.scan_filters(false).default_keyspace(naming(BY_USER)),
        &|options| options.filter_budget(FilterBudget::BitsPerKey(0.0)),
        &|options| options.default_keyspace(with_policy("none")),
        &|options| options.default_keyspace(with_policy("bloom")),
        &|options| {
            let options = options.filter_budget(FilterBudget::BitsPerKey(1.0));
            options.default_keyspace(extractor.clone())
        },
    ];
    for configure in configurations {
        let db = open(configure(paused(&SimFileSystem::new())));
        (0..1000).for_each(|at| db.put(fixed(2 * at) + "row", "").unwrap());
        db.flush().unwrap();
        warm_up(&db, 1400, |at| assert_eq!(db.prefix(fixed(2 * at + 1)).count(), 0));
        assert!(sum_levels(&db, |level| level.empty_scan_reads) > 600);
        assert_eq!(shapes(&db), []);
    }
}

#[test]
fn an_ingested_table_brings_its_shapes() {
    let fs = SimFileSystem::new();
    let db = open(paused(&fs));
    let options = TableOptions::default().file_system(Arc::new(fs.clone())).bits_per_key(16.0);
    let mut writer = TableWriter::create("/table", &options.scan_shapes([BY_USER])).unwrap();
    let rows = (0..USERS * ROWS / 2).map(|at| format!("{}{at}", user(at / ROWS * 2)));
    std::collections::BTreeSet::from_iter(rows).iter().for_each(|key| writer.put(key, "").unwrap());
    writer.finish().unwrap();
    db.ingest(["/table"]).unwrap();
    assert!(reads_per_absent_user(&fs, &db) < 0.02);
}

#[test]
fn the_stores_threads_learn_while_it_is_written() {
    let options = on(&SimFileSystem::new()).background_threads(true).memtable_size(64 << 10);
    let db = users(options.filter_budget(FilterBudget::Bytes(8000)));
    let start = Instant::now();
    while sum_levels(&db, |level| level.scan_negatives) < 5000 {
        add_run(&db, 1);
        for step in 0..500 {
            scan_absent_user(&db, step);
            assert_eq!(db.prefix(user(2 * step)).count(), ROWS as usize);
        }
        assert!(db.stats().filter_memory_bytes <= 8000 && start.elapsed() < PATIENCE);
    }
}
