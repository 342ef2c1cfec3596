//! `export`, and that `import` undoes it.

use fusekv::{Db, Options};
use rand::prelude::*;

use crate::sandbox::{Entries, Sandbox, entries, numbered_rows};

const FORMATS: [&str; 5] = ["csv", "tsv", "jsonl", "json", "ldb"];
/// Whatever means something to some reader.
#[rustfmt::skip]
const PIECES: &[&[u8]] = &[
    b"", b" ", b"\t", b",", b";", b"\"", b"'", b"\\", b"\n", b"\r", b"\r\n", b"\0", b"a\0", b"\xff", b"\xff\xfe",
    b"\xef\xbb\xbf", b"\x1f\x8b\x08", b"key", b"value", b"key,value", b"sep=;", b"#", b"=1", b"-", b"1", b"@",
    b"0x", b" : ", b"null", b"{\"", b"Keys in range: 0", "é\u{2028}😀".as_bytes(),
];

fn hostile_entries() -> Entries {
    let mut random = StdRng::seed_from_u64(1);
    let mut bytes = || -> Vec<u8> {
        let pieces = random.random_range(1..5);
        (0..pieces).flat_map(|_| PIECES.choose(&mut random).unwrap().to_vec()).collect()
    };
    (0..3000).map(|_| (bytes(), bytes())).collect()
}

fn store_of(entries: &Entries) -> Sandbox {
    let sandbox = Sandbox::new();
    let db = Db::open(sandbox.path("db"), Options::default()).unwrap();
    for (key, value) in entries {
        db.put(key, value).unwrap();
    }
    db.close().unwrap();
    sandbox
}

#[track_caller]
fn assert_survives(entries: &Entries, formats: &[&str], flags: &str) {
    let sandbox = store_of(entries);
    for format in formats {
        let export = sandbox.run(&format!("export db --format {format} {flags}"));
        let import = sandbox.feed(&format!("import {format} - {flags}"), export.stdout);
        assert_eq!(import.code, Some(0), "{format} {flags}: {}", import.stderr);
        assert!(
            sandbox.entries(format) == *entries,
            "{format} {flags}: {:?}",
            entries.keys().next()
        );
    }
}

#[test]
fn any_bytes_survive_each_format() {
    assert_survives(&hostile_entries(), &FORMATS, "");
    assert_survives(&hostile_entries(), &FORMATS, "--hex");
    assert_survives(&hostile_entries(), &["csv", "tsv"], "--spreadsheet");
}

#[test]
fn a_lone_entry_is_not_taken_for_a_header_a_mark_or_an_empty_row() {
    for piece in PIECES {
        assert_survives(&entries(&[(piece, piece)]), &FORMATS[..3], "");
    }
    assert_survives(&entries(&[("key", "value")]), &FORMATS, "");
    assert_survives(&entries(&[("", "")]), &FORMATS, "--hex");
    assert_survives(&Entries::new(), &FORMATS, "");
}

#[test]
fn values_that_look_like_another_file_survive() {
    for text in ["key;value\n", "key\tvalue\n", "a\0", "\0a"] {
        let value = format!("\n{}", text.repeat(2000));
        assert_survives(&entries(&[("k", &value), ("l", &value)]), &FORMATS, "");
    }
}

#[test]
fn a_value_of_megabytes_survives() {
    let value = numbered_rows(250_000);
    assert!(value.len() > 5 << 20);
    assert_survives(&entries(&[("big", value.as_str()), ("small", "v")]), &FORMATS[..3], "");
}

#[test]
fn the_csv_crate_and_we_read_each_other() {
    let expected = hostile_entries();
    let sandbox = store_of(&expected);
    let export = sandbox.run("export db").stdout;
    let rows = csv::Reader::from_reader(&export[..]).into_byte_records().map(Result::unwrap);
    assert!(rows.map(|row| (row[0].to_vec(), row[1].to_vec())).collect::<Entries>() == expected);

    let mut writer = csv::WriterBuilder::new()
        .delimiter(b';')
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    writer.write_record(["key", "value"]).unwrap();
    for (key, value) in &expected {
        writer.write_record([key, value]).unwrap();
    }
    sandbox.feed("import copy -", writer.into_inner().unwrap());
    assert!(sandbox.entries("copy") == expected);
}

#[test]
fn each_format_is_what_other_tools_expect() {
    let sandbox = store_of(&entries(&[(&b"a"[..], &b"x, \"y\""[..]), (b"b", b"\xff")]));
    let export = |format: &str| sandbox.run(&format!("export db --format {format}")).stdout;
    assert_eq!(export("csv"), b"key,value\na,\"x, \"\"y\"\"\"\nb,\xff\n");
    assert_eq!(
        export("jsonl"),
        b"{\"key\":\"a\",\"value\":\"x, \\\"y\\\"\"}\n{\"key\":\"b\",\"value_hex\":\"ff\"}\n"
    );
    let array: serde_json::Value = serde_json::from_slice(&export("json")).unwrap();
    assert_eq!(array[1], serde_json::json!({"key": "b", "value_hex": "ff"}));
    assert!(export("jsonl --hex").starts_with(br#"{"key_hex":"61","value_hex":"782c"#));
    assert_eq!(export("ldb"), b"0x61 ==> 0x782C20227922\n0x62 ==> 0xFF\nKeys in range: 2\n");
}

#[test]
fn formulas_are_guarded_for_spreadsheets_and_warned_of_otherwise() {
    let sandbox =
        store_of(&entries(&[("=1+1", "@SUM(A1)"), ("a", "-2+3"), ("b", "\t+1"), ("c", "-1.5")]));
    let guarded = "key,value\n'=1+1,'@SUM(A1)\na,'-2+3\nb,\"'\t+1\"\nc,-1.5\n";
    assert_eq!(sandbox.ok("export db --spreadsheet"), guarded);
    assert_eq!(sandbox.warns("export db", "would run 4 cells"), guarded.replace('\'', ""));
    sandbox.ok("export db --format jsonl");
    sandbox.fails("export db --format jsonl --spreadsheet", "needs --format csv or tsv");
}
