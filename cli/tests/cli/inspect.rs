//! `stats` and `table`.

use fusekv::filter::ScanShape;
use fusekv::table::{TableOptions, TableReader, TableWriter};
use fusekv::{Db, KeyspaceOptions, Options};

use crate::sandbox::{Sandbox, numbered_rows};

/// The line that starts with `label`, with single spaces and without the label.
fn fact(text: &str, label: &str) -> String {
    let rest = text.lines().find_map(|line| line.strip_prefix(&format!("{label}  ")));
    assert!(rest.is_some(), "no {label} in {text}");
    rest.unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn stats_adds_up_levels_logs_and_keyspaces() {
    let sandbox = Sandbox::new();
    sandbox.load(20_000);
    sandbox.feed("import db - --keyspace orders", numbered_rows(1000));
    sandbox.ok("put db k v --keyspace users");
    let stats = sandbox.json("stats db --json");
    let tables = sandbox.tables("db");
    let bytes: u64 = tables.iter().map(|name| sandbox.path(name).metadata().unwrap().len()).sum();
    assert_eq!(
        [&stats["entries"], &stats["tables"], &stats["bytes"]],
        [21_001, tables.len() as u64, bytes]
    );
    let levels = stats["levels"].as_array().unwrap();
    let memory: u64 =
        levels.iter().map(|level| level["filter_memory_bytes"].as_u64().unwrap()).sum();
    assert!(
        stats["filter_memory_bytes"] == memory && (24_000..=26_252).contains(&memory),
        "{stats}"
    );
    assert_eq!(sandbox.json("stats db --json --keyspace users")["entries"], 1);

    let drawn = sandbox.ok("stats db");
    let largest = fact(&drawn, "L6");
    assert!(largest.starts_with("1 1 20,000 ") && largest.ends_with("##########"), "{drawn}");
    assert!(drawn.contains("keyspace users") && drawn.contains("21,001 entries"), "{drawn}");
}

#[test]
fn stats_shows_what_a_smaller_budget_costs() {
    let sandbox = Sandbox::new();
    sandbox.load(20_000);
    let level = |bits: u32, field: &str| {
        sandbox.json(&format!("stats db --json --bits-per-key {bits}"))["levels"][0][field]
            .as_f64()
            .unwrap()
    };
    assert!((4.8..=5.0).contains(&level(5, "memory_bits_per_key")));
    assert!(level(5, "disk_bits_per_key") > 9.5);
    assert!((0.031..0.04).contains(&level(5, "expected_wasted_reads")));
    assert!(level(10, "expected_wasted_reads") < 0.002);
    let drawn = sandbox.ok("stats db --filter-memory 0");
    assert!(
        drawn.contains("Expect 1.00 wasted") && drawn.contains("no room in the budget"),
        "{drawn}"
    );
}

#[test]
fn table_explains_a_file() {
    let sandbox = Sandbox::new();
    let mut writer = TableWriter::create(sandbox.path("t.sst"), &TableOptions::default()).unwrap();
    writer.delete("a\n").unwrap();
    (1..10_000).for_each(|row| writer.put(format!("k{row:04}"), "v").unwrap());
    writer.finish().unwrap();
    let text = sandbox.ok("table t.sst");
    for (label, expected) in [
        ("entries", "10,000"),
        ("tombstones", "1"),
        ("first key", "a\\n"),
        ("last key", "k9999"),
        ("compression", "lz4"),
        ("filter", "fuse-ring"),
        ("filter holds", "10,000 keys"),
    ] {
        assert_eq!(fact(&text, label), expected);
    }
    assert!(fact(&text, "false positives").starts_with("1 in "));
    assert_eq!(fact(&sandbox.ok("table t.sst --hex"), "first key"), "610a");
}

#[test]
fn a_damaged_filter_is_shown_and_loses_no_key() {
    let sandbox = Sandbox::new();
    sandbox.load(5000);
    let name = &sandbox.tables("db")[0];
    let table = TableReader::open(sandbox.path(name), &TableOptions::default()).unwrap();
    let sizes = table.properties();
    sandbox
        .flip_bit(name, (sizes.data_bytes + sizes.index_bytes + sizes.filter_bytes / 2) as usize);
    sandbox.fails(&format!("table {name}"), "is damaged");
    assert!(sandbox.ok("stats db").contains(".sst: damaged"));
    let stats = sandbox.json("stats db --json");
    assert_eq!(stats["keyspaces"][0]["unused_filters"][0]["cause"], "damaged");
    assert_eq!(sandbox.ok("get db key000007"), "value7\n");
}

#[test]
fn table_refuses_other_files() {
    let sandbox = Sandbox::new();
    sandbox.load(1);
    sandbox.write("notes.sst", "text\n".repeat(100));
    sandbox.write("empty.sst", "");
    for name in ["notes.sst", "empty.sst", "db/MANIFEST"] {
        sandbox.fails(&format!("table {name}"), name);
    }
    sandbox.fails("table db", "fusekv stats");
}

#[test]
fn stats_and_table_show_scan_shapes() {
    let sandbox = Sandbox::new();
    let named = KeyspaceOptions::default().scan_shapes([ScanShape::delimiter(b'/', 1)]);
    let db = Db::open(sandbox.path("db"), Options::default().default_keyspace(named)).unwrap();
    (0..4000).for_each(|row| db.put(format!("{}/{row}", row / 4), "").unwrap());
    db.compact().unwrap();
    db.close().unwrap();

    let stats = sandbox.json("stats db --json");
    let shape = &stats["keyspaces"][0]["scan_shapes"][0];
    assert!(shape["shape"] == "delimiter:/:1" && shape["named"] == true, "{stats}");
    assert_eq!([&shape["tables"], &shape["cells"]], [1, 1000]);
    assert!((4800..=5000).contains(&stats["filter_memory_bytes"].as_u64().unwrap()), "{stats}");
    assert!(sandbox.ok("stats db").contains("Scans use the named shape delimiter:/:1: "));
    let explained = sandbox.ok(&format!("table {}", sandbox.tables("db")[0]));
    assert!(fact(&explained, "scan filter").starts_with("delimiter:/:1: 1,000 cells in "));
}
