//! Other engines' databases and tables, given to each command.

use crate::sandbox::Sandbox;

const LINES: [&str; 18] = [
    "get @ k",
    "put @ k v",
    "delete @ k",
    "scan @",
    "export @",
    "stats @",
    "table @",
    "verify @",
    "compact @",
    "checkpoint @ copy",
    "salvage @ copy",
    "import @ rows",
    "import new @",
    "readamp --input @",
    "get db --keys-from @",
    "filter build @ f",
    "filter info @",
    "filter query @ rows",
];

#[track_caller]
fn assert_recognised(sandbox: &Sandbox, path: &str, message: &str) {
    sandbox.write("rows", "key,value\na,b\n");
    sandbox.ok("import db rows");
    let before = sandbox.files();
    for line in LINES {
        sandbox.fails(&line.replace('@', path), message);
    }
    assert!(sandbox.files() == before);
}

fn database(files: &[&str], table_magic: u64) -> Sandbox {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("old")).unwrap();
    for name in files.iter().chain(&["MANIFEST-000005", "000004.log", "LOCK"]) {
        sandbox.write(&format!("old/{name}"), "");
    }
    sandbox.write("old/000007.sst", [&[b'x'; 100][..], &table_magic.to_le_bytes()].concat());
    sandbox
}

#[test]
fn each_engine_is_named_with_what_to_run() {
    for (files, magic, engine, advice) in [
        (&["CURRENT", "IDENTITY"][..], 0x88e2_41b7_85f4_cff7, "RocksDB", "`ldb --db="),
        (&["CURRENT"], 0xdb47_7524_8b80_fb57, "LevelDB or RocksDB", "`ldb --db="),
        (&["marker.manifest.000001.MANIFEST-000005"], 0xb3aa_9ff0_b3aa_9ff0, "Pebble", "fusekv"),
    ] {
        let sandbox = database(files, magic);
        assert_recognised(&sandbox, "old", &format!("is a {engine} database: {advice}"));
        assert_recognised(&sandbox, "old/000007.sst", &format!("is a {engine} table"));
        assert_recognised(&sandbox, "old/000004.log", &format!("is part of a {engine} database"));
    }
}

#[test]
fn a_table_is_recognised_by_its_bytes_and_a_neighbour_is_not() {
    let sandbox = database(&["CURRENT", "IDENTITY"], 0x88e2_41b7_85f4_cff7);
    std::fs::rename(sandbox.path("old/000007.sst"), sandbox.path("stray")).unwrap();
    assert_recognised(&sandbox, "stray", "stray --show_properties");
    sandbox.write("old/dump.log", "key,value\na,b\n");
    sandbox.ok("import new old/dump.log");
}

#[test]
#[ignore = "needs RocksDB's ldb, from Debian's rocksdb-tools"]
fn real_rocksdb_files_are_recognised() {
    let sandbox = Sandbox::new();
    for line in ["--db=old put a 1 --create_if_missing", "--db=old compact"] {
        assert!(sandbox.program("ldb", line).output().unwrap().status.success());
    }
    assert_recognised(&sandbox, "old", "is a RocksDB database");
    assert_recognised(&sandbox, &sandbox.tables("old")[0], "is a RocksDB table");
}
