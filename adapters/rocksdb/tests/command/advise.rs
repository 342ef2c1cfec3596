//! What `advise` takes, leaves alone and refuses.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use rocksdb::{DB, Options};
use serde_json::Value;
use tempfile::TempDir;

use crate::{advice, printed, raw, refusal, run};

const FAMILIES: [&str; 5] = ["default", "users", "reversed", "own order", "empty"];

/// Every family but the last has one table of the even numbers below 2,000, and a key in the log.
fn families(own_order_in: &str) -> (DB, TempDir) {
    let options = |name: &str| {
        let mut text = "create_if_missing=true;create_missing_column_families=true;\
            block_based_table_factory={filter_policy=bloomfilter:10};"
            .to_owned();
        if name == "reversed" {
            text += "comparator=rocksdb.ReverseBytewiseComparator";
        }
        let mut options = Options::default().get_options_from_string(text).unwrap();
        if name == own_order_in {
            options.set_comparator("mine", Box::new(|a, b| b.cmp(a)));
        }
        options
    };
    let folder = tempfile::tempdir().unwrap();
    let db = DB::open_cf_with_opts(&options(""), &folder, FAMILIES.map(|n| (n, options(n))));
    let db = db.unwrap();
    for family in FAMILIES[..4].iter().map(|name| db.cf_handle(name).unwrap()) {
        (0..2000).step_by(2).for_each(|key| db.put_cf(family, format!("{key:04}"), "").unwrap());
        db.flush_cf(family).unwrap();
        db.put_cf(family, "0002", "in the log").unwrap();
    }
    (db, folder)
}

fn family<'a>(report: &'a Value, name: &str) -> &'a Value {
    report["families"].as_array().unwrap().iter().find(|family| family["name"] == name).unwrap()
}

fn useful_reads(family: &Value) -> u64 {
    let count = |name| family["now"][name].as_u64().unwrap();
    count("total_reads") - count("wasted_reads")
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[test]
fn each_family_gets_its_own_part_of_a_trace_and_the_database_is_unchanged() {
    let (db, folder) = families("own order");
    let trace = tempfile::NamedTempFile::new().unwrap();
    raw::trace(&db, trace.path(), || {
        for (name, gets) in [("users", 300), ("reversed", 100), ("own order", 7)] {
            let keys = (0..gets).map(|key| format!("{key:04}"));
            keys.for_each(|key| drop(db.get_cf(db.cf_handle(name).unwrap(), key)));
        }
        db.raw_iterator().seek("0");
    });
    drop(db);

    let before = contents(folder.path());
    let report = advice(folder.path(), &[&"--trace", &trace.path()]);
    let text = printed(run("advise", folder.path(), &[&"--trace", &trace.path()]));
    assert!(contents(folder.path()) == before);
    // Half of the keys are present, and one of those is in the log.
    for (name, lookups) in [("users", 300), ("reversed", 100)] {
        assert_eq!(family(&report, name)["lookups"], lookups);
        assert_eq!(useful_reads(family(&report, name)), lookups / 2 - 1);
    }
    for words in ["no gets in it", "comparator mine", "no tables", "1 seek and", "7 gets are in"] {
        assert!(text.contains(words), "{words}: {text}");
    }
}

#[test]
fn a_key_list_may_be_hexadecimal_and_goes_to_the_families_that_are_named() {
    let folder = families("default").1;
    let list = tempfile::NamedTempFile::new().unwrap();
    fs::write(&list, "0x30303034\r\n0x30303035\r\n0x30303036\r\n").unwrap();
    let report = advice(folder.path(), &[&"--keys", &list.path(), &"--hex", &"--family=users"]);
    assert_eq!(report["families"].as_array().unwrap().len(), 1);
    assert_eq!(useful_reads(family(&report, "users")), 2);

    for (keys, words) in [("31303030\n", "--hex"), ("0004 \n", "stray spaces")] {
        fs::write(&list, keys).unwrap();
        let text = printed(run("advise", folder.path(), &[&"--keys", &list.path()]));
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn it_ends_in_plain_words_that_follow_the_share_of_misses() {
    let folder = families("").1;
    for (share, words) in [("1", "Use filter_policy="), ("1%", "The gain is small"), ("0", "Keep")]
    {
        let text = printed(run("advise", folder.path(), &[&"--misses", &share, &"--family=users"]));
        assert!(text.lines().last().unwrap().contains(words), "{text}");
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let (folder, empty) = (families("").1, tempfile::tempdir().unwrap());
    assert!(refusal(run("advise", empty.path(), &[])).contains("not RocksDB's"));
    assert_eq!(fs::read_dir(&empty).unwrap().count(), 0);
    assert!(refusal(run("advise", &empty.path().join("typo"), &[])).contains("No such file"));
    let no_list = refusal(run("advise", folder.path(), &[&"--keys=missing.txt"]));
    assert_eq!(no_list.matches("No such file").count(), 1, "{no_list}");
    let writes = empty.path().join("writes.csv");
    fs::write(&writes, "op,key\nput,a\n").unwrap();
    let writes = format!("--trace={}", writes.display());
    for (argument, words) in [
        ("--misses=37", "0% to 100%"),
        ("--misses=nan", "0% to 100%"),
        ("--family=typo", "\"users\""),
        ("--keys=missing.txt", "missing.txt"),
        (&writes, "no gets"),
    ] {
        let message = refusal(run("advise", folder.path(), &[&argument]));
        assert!(message.contains(words), "{message}");
    }

    for (table, mut bytes) in contents(folder.path()) {
        if table.extension().is_some_and(|extension| extension == "sst") {
            bytes[10] ^= 1;
            fs::write(table, bytes).unwrap();
        }
    }
    assert!(refusal(run("advise", folder.path(), &[])).contains("Corruption"));
}
