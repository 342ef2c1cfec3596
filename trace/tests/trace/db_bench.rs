//! Traces from RocksDB's own `db_bench`.

use std::collections::BTreeSet;
use std::process::Command;

use fusekv_trace::{Action, Operation, Options, Reader};

/// The operations of one benchmark over 200 keys.
fn trace_of(benchmark: &str, flags: &[&str]) -> Vec<Operation> {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new("db_bench")
        .current_dir(&folder)
        .args(["--db=db", "--trace_file=trace", "--num=200", "--value_size=33", "--seed=1"])
        .arg(format!("--benchmarks={benchmark}"))
        .args(flags)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let reader = Reader::open(folder.path().join("trace"), &Options::default()).unwrap();
    reader.collect::<Result<_, _>>().unwrap()
}

#[test]
#[ignore = "needs RocksDB's db_bench"]
fn db_bench_traces_are_read() {
    let key = |number: u64| [number.to_be_bytes(), *b"00000000"].concat();
    let put = |number| Operation::new(0, Action::Put { key: key(number), value_size: Some(33) });
    assert_eq!(trace_of("fillseq", &["--batch_size=10"]), Vec::from_iter((0..200).map(put)));

    let count = |benchmark, flags, is_wanted: fn(&Action) -> bool| {
        trace_of(benchmark, flags).iter().filter(|operation| is_wanted(&operation.action)).count()
    };
    assert_eq!(count("readrandom", &[], |action| matches!(action, Action::Get { .. })), 200);
    assert_eq!(count("deleteseq", &[], |action| matches!(action, Action::Delete { .. })), 200);
    let is_merge = |action: &Action| matches!(action, Action::Merge { value_size: Some(33), .. });
    assert_eq!(count("mergerandom", &["--merge_operator=put"], is_merge), 200);
    let has_four = |action: &Action| matches!(action, Action::MultiGet { keys } if keys.len() == 4);
    assert_eq!(count("multireadrandom", &["--batch_size=4"], has_four), 50);
    let is_bounded = |action: &Action| matches!(action, Action::Seek { upper_bound: Some(_), .. });
    assert_eq!(count("seekrandom", &["--max_scan_distance=5"], is_bounded), 200);
    let is_range = |action: &Action| matches!(action, Action::DeleteRange { .. });
    let tombstones = ["--writes_per_range_tombstone=50", "--max_num_range_tombstones=3"];
    assert_eq!(count("fillseq", &tombstones, is_range), 3);

    let spread = trace_of("fillrandom", &["--num_column_families=3"]);
    let families = BTreeSet::from_iter(spread.iter().map(|operation| operation.column_family));
    assert_eq!(families, BTreeSet::from([0, 1, 2]));
}
