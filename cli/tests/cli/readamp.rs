//! `readamp`.

use crate::sandbox::{Sandbox, numbered_keys, utf16};

#[test]
fn json_shows_filters_avoiding_reads_and_the_store_is_removed() {
    let sandbox = Sandbox::new();
    let report = sandbox.json("readamp --keys 20000 --misses 5000 --filters none,bloom,fuse-ring --shape busy --bits-per-key 8 --json");
    assert_eq!(report["keys"], 20_000);
    assert_eq!(report["runs"].as_array().unwrap().len(), 7);
    let number = |filter: &str, field: &str| {
        let mut rows = report["rows"].as_array().unwrap().iter();
        rows.find(|row| row["filter"] == filter).unwrap()[field].as_f64().unwrap()
    };
    for filter in ["none", "bloom", "fuse-ring", "fuse-ring/equal"] {
        assert_eq!((number(filter, "misses"), number(filter, "false_negatives")), (5000.0, 0.0));
        assert!(number(filter, "hit_reads") >= number(filter, "hits"));
        assert!(number(filter, "miss_ns") > 0.0 && number(filter, "hit_ns") > 0.0);
    }
    assert!((7.5..=8.01).contains(&number("fuse-ring", "filter_bits_per_key")));
    assert!(number("none", "miss_reads") > 10.0 * number("bloom", "miss_reads"));
    assert!(number("bloom", "miss_reads") > 2.0 * number("fuse-ring", "miss_reads"));
    assert!(sandbox.files().is_empty());
}

#[test]
fn a_file_of_keys_is_split_into_stored_keys_and_misses() {
    let sandbox = Sandbox::new();
    let keys = numbered_keys("word", 4000);
    sandbox.write("clean", &keys);
    sandbox.write(
        "windows",
        utf16(&format!("\u{feff}{keys}\n{keys}").replace('\n', "\r\n"), u16::to_le_bytes),
    );
    let counts = |file: &str| {
        let report =
            sandbox.json(&format!("readamp --input {file} --filters fuse4 --seed 3 --json"));
        let row = &report["rows"][0];
        [&report["keys"], &row["misses"], &row["miss_reads"]].map(|count| count.as_u64().unwrap())
    };
    let [stored, misses, _] = counts("clean");
    assert!(stored + misses == 4000 && (1..=2000).contains(&misses));
    assert_eq!(counts("windows"), counts("clean"));
}

#[test]
fn the_report_ends_in_words_and_the_plot_is_drawn() {
    let sandbox = Sandbox::new();
    let report =
        sandbox.ok("readamp --keys 5000 --misses 2000 --filters bloom,fuse-ring --plot reads.svg");
    let ending = report.trim_end().rsplit("\n\n").next().unwrap();
    assert!(ending.contains("Bloom") && ending.ends_with('.'), "{report}");
    let plot = std::fs::read_to_string(sandbox.path("reads.svg")).unwrap();
    assert!(plot.contains("<svg") && plot.contains("fuse-ring") && plot.contains("limit"));
    let swept = sandbox.json("readamp --keys 2000 --misses 100 --filters fuse4 --sweep --json");
    assert!(swept["sweep"].as_array().unwrap().len() > 5);
}

#[test]
fn bad_settings_are_refused_and_leave_nothing() {
    let sandbox = Sandbox::new();
    for (flags, message) in [
        ("--keys 0", "keys"),
        ("--keys 10 --input file", "cannot be used with"),
        ("--input absent", "cannot open absent"),
        ("--input -", "keys"),
        ("--filters bloom,cuckoo", "possible values"),
        ("--shape tall", "settled"),
        ("--bits-per-key 99", "from 0 to 32"),
        ("--plot no/such/plot.svg", "no folder no/such"),
        ("--plot plot.png", "must end in .svg"),
        ("--temp-dir absent", "absent"),
    ] {
        sandbox.fails(&format!("readamp {flags}"), message);
    }
    assert!(sandbox.files().is_empty());
}

#[test]
fn scans_of_every_generated_kind_read_less_with_what_the_store_learns() {
    let sandbox = Sandbox::new();
    let report = sandbox.json("readamp --scans --keys 12000 --misses 1000 --json");
    let rows = report["rows"].as_array().unwrap();
    assert_eq!(rows.len(), 5);
    for row in rows {
        let number = |field: &str| row[field].as_f64().unwrap();
        assert!(
            number("reads_per_empty_scan") * 4.0 < number("unfiltered_reads_per_empty_scan"),
            "{row}"
        );
        assert!(
            number("reads_per_found_scan") < number("unfiltered_reads_per_found_scan"),
            "{row}"
        );
        assert!(number("filter_bits_per_key") <= 10.0, "{row}");
    }
    assert!(sandbox.files().is_empty());
}

#[test]
fn scans_of_your_own_keys_name_the_shape_or_what_is_wrong() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", String::from_iter((0..6000).map(|row| format!("u/{}/{row}\n", row / 3))));
    let report = sandbox.ok("readamp --scans --input keys --prefixes /:2 --misses 1000");
    let (_, avoided) = report.split_once("learned delimiter:/:2, and avoids ").expect(&report);
    assert!(avoided.split('%').next().unwrap().parse::<f64>().unwrap() > 98.0, "{report}");
    for (flags, cause) in [
        ("--scans --input keys --prefixes /:3", "too few distinct prefixes"),
        ("--scans --input keys --prefixes 8-4", "names no prefixes"),
        ("--scans fixed --input keys", "use --prefixes"),
        ("--scans --prefixes 8", "--input"),
        ("--scans --sweep", "cannot be used with"),
        ("--scans --keys 2", "at least 3 distinct keys"),
    ] {
        sandbox.fails(&format!("readamp {flags}"), cause);
    }
}
