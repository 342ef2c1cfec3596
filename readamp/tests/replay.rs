//! Replays through the library.

#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::ops::ControlFlow;

use fusekv::{Db, KeyspaceOptions, Options};
use fusekv_readamp::Error;
use fusekv_readamp::replay::{Replay, Report, trace};

const MIB: usize = 1 << 20;

fn run(replay: &Replay, trace: impl AsRef<[u8]>) -> Result<Report, Error> {
    replay.run(trace::Reader::new(trace.as_ref(), &trace::Options::default()).unwrap())
}

/// Gets, overwrites and seeks over 5 MB of entries.
fn mixed_trace() -> String {
    let verb = |n: u64| ["set", "get", "get", "seek", "get", "get", "set"][n as usize % 7];
    let rows = (0..20_000).map(|n| format!("{},k{},1000\n", verb(n), n * 7919 % 5_003));
    std::iter::once("op,key,size\n".to_owned()).chain(rows).collect()
}

/// A RocksDB trace of gets and reverse seeks, each in a column family.
fn rocksdb_trace(operations: &[(u8, u32, &str)]) -> Vec<u8> {
    let record = |kind: u8, payload: &[u8]| {
        [&[0; 8][..], &[kind], &(payload.len() as u32).to_le_bytes(), payload].concat()
    };
    let mut trace = record(1, b"feedcafedeadbeef\tTrace Version: 0.1\tRocksDB Version: 6.0\t");
    for (kind, family, key) in operations {
        let payload = [&family.to_le_bytes()[..], &[key.len() as u8], key.as_bytes()].concat();
        trace.extend(record(*kind, &payload));
    }
    trace
}

#[test]
fn counts_repeat_add_up_and_do_not_depend_on_the_other_limits() {
    let both = run(&Replay::new([16 * MIB, MIB]), mixed_trace()).unwrap();
    let alone = run(&Replay::new([MIB]), mixed_trace()).unwrap();
    assert_eq!(alone.runs[0], both.runs[0]);
    assert_eq!(alone.doubled.unwrap().memory_limit_bytes, 2 * MIB);
    assert_eq!(
        (both.doubled, both.warm_up_operations, both.runs[0].counted_operations),
        (None, 5_000, 15_000)
    );

    let (small, large) = (&both.runs[0], &both.runs[1]);
    let reads = small.reads;
    let main_causes = [reads.found, reads.scans, reads.compaction];
    assert!(main_causes.iter().all(|cause| cause.calls > 0), "{reads:?}");
    let others = [reads.false_positives, reads.index, reads.filter_loads, reads.other];
    let sum: u64 = main_causes.iter().chain(&others).map(|cause| cause.calls).sum();
    assert_eq!(reads.total.calls, sum);
    assert!(large.reads.total.calls < sum / 2);
    assert!(small.memory_bytes.total() <= MIB && large.memory_bytes.total() > MIB);
}

#[test]
fn a_filled_store_holds_the_keys_that_are_not_written_first() {
    let trace = "op,key\nput,new\nget,old\nget,new\ndelete,gone\nget,gone\nget,old\n";
    let report = run(&Replay::new([MIB]).warm_up(0), trace).unwrap();
    assert_eq!((report.store_was_filled, report.store_entries), (true, 2));
    assert_eq!((report.runs[0].keys_sought, report.runs[0].keys_found), (4, 3));
}

#[test]
fn column_families_go_to_the_keyspaces_named() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open(folder.path(), Options::default()).unwrap();
    db.keyspace("users", KeyspaceOptions::default()).unwrap().put("ada", "1815").unwrap();
    db.close().unwrap();
    let trace = rocksdb_trace(&[(4, 0, "ada"), (6, 7, "z"), (4, 7, "ada")]);
    let replay = Replay::new([MIB]).warm_up(0).store(folder.path());

    let error = run(&replay, &trace).unwrap_err().to_string();
    assert!(error.starts_with("record 3 at offset ") && error.contains("family 7"), "{error}");
    let report = run(&replay.keyspace(7, "users"), &trace).unwrap();
    assert_eq!((report.runs[0].keys_sought, report.runs[0].keys_found), (2, 1));
    assert_eq!(report.runs[0].reads.scans.calls, 1);
    assert_eq!(run(&Replay::new([MIB]), &trace).unwrap().store_entries, 3);
}

#[test]
fn the_stores_are_opened_with_the_options_given() {
    let replay = Replay::new([4 * MIB]);
    let entries =
        |replay: &Replay| run(replay, mixed_trace()).unwrap().runs[0].memory_bytes.entries;
    assert!(entries(&replay) > 0);
    assert_eq!(entries(&replay.store_options(Options::default().entry_cache_size(0))), 0);
}

#[test]
fn progress_rises_to_one_and_can_cancel() {
    let scratch = tempfile::tempdir().unwrap();
    let replay = Replay::new([MIB]).scratch_dir(scratch.path());
    let trace = || trace::Reader::new(&b"a\nb\n"[..], &trace::Options::default()).unwrap();
    let mut fractions = Vec::new();
    let finished = replay.run_with(trace(), |progress| {
        fractions.push(progress.fraction);
        ControlFlow::Continue(())
    });
    assert!(finished.is_ok() && fractions.is_sorted() && fractions.last() == Some(&1.0));
    let cancelled = replay.run_with(trace(), |progress| match progress.stage {
        "replaying in 2.00 MiB" => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    assert!(matches!(cancelled, Err(Error::Cancelled)));
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
}

#[test]
fn bad_settings_are_refused() {
    for replay in [Replay::new([]), Replay::new([MIB, 5]), Replay::new([MIB]).scan_length(0)] {
        assert!(matches!(run(&replay, "a\n"), Err(Error::InvalidSetting(_))));
    }
    assert!(matches!(run(&Replay::new([MIB]), ""), Err(Error::EmptyTrace)));
}
