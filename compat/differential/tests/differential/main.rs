//! One program, compiled against both crates, makes seeded random calls and notes every result.
//!
//! `SEEDS=500 cargo test -p fusekv-compat-differential` is a long run, and `FIRST_SEED` says where
//! it starts.

#![expect(clippy::duplicate_mod, reason = "the same source is what is being tested")]
#![allow(clippy::panic, clippy::unwrap_used, reason = "a test")]

#[path = "."]
mod theirs {
    use rocksdb as api;
    pub(crate) mod program;
}

#[path = "."]
mod ours {
    use fusekv_compat as api;
    pub(crate) mod program;
}

use std::path::Path;

type Program = fn(u64, &Path) -> Vec<String>;

const LINES_OF_CONTEXT: usize = 25;

/// `expected` are outcomes that the runs must have met, or they tested too little.
fn compare(theirs: Program, ours: Program, expected: &[&str]) {
    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (first, count) = (number("FIRST_SEED", 0), number("SEEDS", 6));
    let mut unmet = expected.to_vec();
    for seed in first..first + count {
        println!("seed {seed}");
        let [theirs, ours] =
            [theirs, ours].map(|run| run(seed, tempfile::tempdir().unwrap().path()));
        if let Some(at) = theirs.iter().zip(&ours).position(|(theirs, ours)| theirs != ours) {
            let before = theirs[at.saturating_sub(LINES_OF_CONTEXT)..at].join("\n");
            panic!(
                "seed {seed}, line {at}:\n{before}\nRocksDB: {}\nfusekv:  {}",
                theirs[at], ours[at]
            );
        }
        assert_eq!(theirs.len(), ours.len(), "seed {seed}");
        unmet.retain(|outcome| !theirs.iter().any(|line| line.contains(outcome)));
    }
    assert!(unmet.is_empty(), "no call gave {unmet:?}");
}

#[test]
fn databases_agree() {
    let expected =
        ["Err(InvalidArgument)", "Err(NotSupported)", "Err(IOError)", "Ok(Some(", "Ok(None)"];
    compare(theirs::program::database, ours::program::database, &expected);
}

#[test]
fn databases_with_a_ttl_agree() {
    compare(theirs::program::with_ttl, ours::program::with_ttl, &["Ok(Some(", "Ok(None)"]);
}

#[test]
fn transactions_agree() {
    let expected = ["commit: Ok", "commit: Err(Busy)", "Err(NotFound)"];
    compare(theirs::program::transactions, ours::program::transactions, &expected);
}

#[test]
fn mistakes_give_the_same_kinds_of_error() {
    let [theirs, ours] = [theirs::program::mistakes, ours::program::mistakes]
        .map(|run| run(tempfile::tempdir().unwrap().path()));
    let differences: Vec<_> = theirs.iter().zip(&ours).filter(|(a, b)| a != b).collect();
    assert!(differences.is_empty(), "RocksDB first: {differences:#?}");
    assert_eq!(theirs.len(), ours.len());
}

#[test]
fn a_real_rocksdb_database_is_refused_untouched() {
    use fusekv_compat::{DB, Options};
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    rocksdb::DB::open_default(path).unwrap().put("key", "value").unwrap();
    let contents = || -> std::collections::BTreeMap<_, _> {
        let paths = path.read_dir().unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), std::fs::read(path).unwrap())).collect()
    };
    let (before, options) = (contents(), Options::default());
    let errors = [
        DB::open_default(path).unwrap_err(),
        DB::open_for_read_only(&options, path, false).unwrap_err(),
        DB::open_as_secondary(&options, path, &path.join("secondary")).unwrap_err(),
        DB::list_cf(&options, path).unwrap_err(),
        DB::repair(&options, path).unwrap_err(),
        DB::destroy(&options, path).unwrap_err(),
    ];
    for error in errors.map(String::from) {
        assert!(
            error.contains("holds a RocksDB database") && error.contains("fusekv-rocksdb copy"),
            "{error}"
        );
    }
    assert!(contents() == before);
}
