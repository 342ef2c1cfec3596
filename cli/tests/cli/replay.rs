//! `replay`.

use crate::sandbox::{Ran, Sandbox, gzip};

/// Gets that go round `keys` of the keys that `Sandbox::load` stores.
fn gets(keys: usize, count: usize) -> String {
    (0..count).map(|n| format!("key{:06}\n", n * 7919 % keys)).collect()
}

#[test]
fn a_pipe_is_replayed_at_several_sizes_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let flags = "--memory 16MiB,1MiB --value-size 1KiB --json";
    let ran = sandbox.feed(&format!("replay - {flags}"), gzip(gets(3_000, 12_000)));
    let report: serde_json::Value = serde_json::from_slice(&ran.stdout).expect(&ran.stderr);
    assert_eq!((&report["format"], &report["store_entries"]), (&"keys".into(), &3_000.into()));
    let [small, large] = [0, 1].map(|run| &report["runs"][run]);
    assert_eq!(
        (&small["memory_limit_bytes"], &small["keys_found"]),
        (&(1 << 20).into(), &9_000.into())
    );
    let reads = |run: &serde_json::Value| {
        run["reads"]["total"]["calls_per_1000_operations"].as_f64().unwrap()
    };
    assert!(reads(small) > 100.0 && reads(small) > 2.0 * reads(large), "{report:#}");
    assert!(sandbox.files().is_empty());
}

#[test]
fn the_store_is_not_changed_and_the_report_ends_in_words() {
    let sandbox = Sandbox::new();
    sandbox.load(2_000);
    let rows = "GET;key000001\nDEL;key000001\nGET;key000001\nSET;new\nGET;new\nGET;key000002\n";
    sandbox.write("trace", rows);
    let before = sandbox.files();
    let line = "replay trace --store db --op 1 --key 2 --warm-up 0 --memory 4MiB";
    let report = sandbox.ok(line);
    assert!(report.contains("4 gets, 1 put, 1 delete"), "{report}");
    assert!(report.contains("75.00% of the gets found their key"), "{report}");
    assert!(report.contains("More memory, 8.00 MiB in place of 4.00 MiB,"), "{report}");
    assert!(sandbox.files() == before);

    sandbox.ok(&format!("{line} --plot reads.svg"));
    let plot = std::fs::read_to_string(sandbox.path("reads.svg")).unwrap();
    assert!(plot.contains("<svg") && plot.contains("all reads") && plot.contains("found data"));
}

#[test]
fn bad_input_is_named_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.load(10);
    sandbox.write("keys", "a\nb\n");
    sandbox.write("verbs.csv", "op,key\nget,a\nfly,b\n");
    sandbox.write("long", format!("a\n{}\n", "k".repeat(70_000)));
    let before = sandbox.files();
    for (flags, message) in [
        ("verbs.csv", "verbs.csv: line 3: \"fly\" is no known operation"),
        ("long", "long: line 2: a key has 70000 bytes"),
        ("verbs.csv --key id", "verbs.csv: line 1: there is no column \"id\""),
        ("-", "stdin: the trace has no operations"),
        ("absent", "cannot open absent"),
        ("db", "db is a folder"),
        ("keys --store absent", "absent"),
        ("keys --store db --keyspace users", "there is no keyspace \"users\""),
        ("keys --warm-up 2", "leaves none"),
        ("keys --value-size 5GiB", "a value may have at most"),
        ("keys --plot plot.png", "must end in .svg"),
        ("keys --memory 1000", "give 1MiB or more"),
    ] {
        sandbox.fails(&format!("replay {flags} --memory 1MiB"), message);
    }
    sandbox.fails("replay keys", "--memory");
    assert!(sandbox.files() == before);
}

#[test]
#[ignore = "needs RocksDB's db_bench and ldb"]
fn a_db_bench_trace_finds_the_keys_that_rocksdb_found() {
    let sandbox = Sandbox::new();
    let run = |program, line: &str| {
        let ran = Ran::of(sandbox.program(program, line).spawn().unwrap());
        assert_eq!(ran.code, Some(0), "{line}: {}", ran.stderr);
        ran.text().to_owned()
    };
    let db_bench = |flags| run("db_bench", &format!("--db=rocks --num=5000 {flags}"));
    db_bench("--benchmarks=fillrandom --seed=1");
    sandbox.write("dump", run("ldb", "--db=rocks scan --hex"));
    sandbox.ok("import db dump");
    let log = db_bench("--benchmarks=readrandom --seed=2 --use_existing_db --trace_file=gets");

    let report = sandbox.json("replay gets --store db --memory 1MiB --warm-up 0 --json");
    let found = report["runs"][0]["keys_found"].as_u64().unwrap();
    assert!(
        (1..5000).contains(&found) && log.contains(&format!("({found} of 5000 found)")),
        "{log}"
    );
    assert!(report["runs"][0]["reads"]["found"]["calls"].as_u64().unwrap() > 0);

    let mix = "--mix_get_ratio=0.6 --mix_put_ratio=0.3 --mix_seek_ratio=0.1 --mix_max_scan_len=9";
    run(
        "db_bench",
        &format!(
            "--db=rocks --num=5000 --benchmarks=mixgraph {mix} --use_existing_db --trace_file=mixed"
        ),
    );
    let report = sandbox.json("replay mixed --memory 1MiB --json");
    let counts = ["gets", "puts", "seeks"].map(|kind| report["operations"][kind].as_u64().unwrap());
    assert!(counts.iter().sum::<u64>() == 5000 && !counts.contains(&0), "{counts:?}");

    let trace = std::fs::read(sandbox.path("gets")).unwrap();
    sandbox.write("cut", &trace[..trace.len() - 20]);
    sandbox.fails("replay cut --memory 1MiB", "cut: record 5001 at offset");
}
