//! `verify`, `compact`, `checkpoint` and `salvage`.

use crate::sandbox::{Entries, Sandbox};

#[test]
fn damage_fails_verify_and_every_read_that_meets_it() {
    let sandbox = Sandbox::new();
    sandbox.load(5000);
    assert!(sandbox.ok("verify db").contains("1 table (5,000 entries"));
    let table = &sandbox.tables("db")[0];
    sandbox.flip_bit(table, 100);
    for line in ["verify db", "get db key000000", "scan db", "export db"] {
        sandbox.fails(line, &format!("{table} is damaged at offset 0"));
    }
    sandbox.fails("verify db", "fusekv salvage");
}

#[test]
fn compact_drops_what_is_overwritten_and_changes_the_filter() {
    let sandbox = Sandbox::new();
    sandbox.load(5000);
    sandbox.load(1000);
    sandbox.ok("delete db key000003");
    let before = sandbox.entries("db");
    assert!(sandbox.ok("compact db").contains("into 1 table"));
    assert_eq!(sandbox.json("stats db --json")["entries"], 4999);
    sandbox.ok("compact db --filter fuse3");
    assert!(sandbox.ok(&format!("table {}", sandbox.tables("db")[0])).contains("fuse3"));
    assert_eq!(sandbox.entries("db"), before);
}

#[test]
fn a_checkpoint_is_whole_and_goes_its_own_way() {
    let sandbox = Sandbox::new();
    sandbox.load(100);
    sandbox.ok("put db only-in-the-log v");
    let before = sandbox.entries("db");
    sandbox.ok("checkpoint db copy");
    sandbox.ok("delete db key000001");
    sandbox.ok("compact db");
    sandbox.fails("checkpoint db copy", "copy");
    sandbox.fails("checkpoint db no/such/copy", "no folder no/such");
    sandbox.ok("verify copy");
    assert_eq!(sandbox.entries("copy"), before);
}

#[test]
fn salvage_copies_every_key_outside_the_range_that_it_reports() {
    let sandbox = Sandbox::new();
    sandbox.load(5000);
    let whole = sandbox.entries("db");
    assert_eq!(sandbox.ok("salvage db sound"), "copied 5,000 keys into sound\nnothing was lost\n");
    assert_eq!(sandbox.entries("sound"), whole);

    sandbox.flip_bit(&sandbox.tables("db")[0], 10_000);
    let before = sandbox.files();
    let report = sandbox.warns("salvage db rescued", "1 lost range");
    let quoted: Vec<_> = report.split('"').skip(1).step_by(2).map(str::as_bytes).collect();
    let [b"default", start, end] = quoted[..] else { panic!("{report}") };
    let outside = |mut entries: Entries| {
        entries.retain(|key, _| !(start..end).contains(&key.as_slice()));
        entries
    };
    let (rescued, expected) = (sandbox.entries("rescued"), outside(whole));
    assert!(expected.len() > 4500 && rescued.len() < 5000, "{report}");
    assert!(outside(rescued) == expected, "{report}");
    sandbox.ok("verify rescued");

    sandbox.fails("salvage db sound", "sound");
    let after = sandbox.files();
    assert!(before.iter().all(|(path, bytes)| after[path] == *bytes));
}
