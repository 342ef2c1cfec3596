//! JSON in each of its layouts.

use rand::prelude::*;
use serde_json::{Value, json};

use crate::sandbox::{
    Entries, Sandbox, entries, import, imported, imported_with, refused, saved_forms,
};

fn fruit() -> Entries {
    entries(&[("apple", "red"), ("banana", "1.50")])
}

#[test]
fn each_layout_gives_the_same_entries_however_it_was_saved() {
    for (text, flags) in [
        (r#"[{"key":"apple","value":"red"},{"value":1.50,"key":"banana"}]"#, ""),
        (
            "[\n {\n  \"id\": \"apple\",\n  \"v\": \"red\"\n },\n {\"id\": \"banana\", \"v\": 1.50}\n]",
            "",
        ),
        (
            "{\n \"key\": \"apple\",\n \"value\": \"red\"\n}\n{\"key\":\"banana\",\"value\":1.50\n}",
            "",
        ),
        (r#"{"apple":"red","banana":1.50}"#, "--pairs"),
        ("{\n \"apple\" : \"red\" ,\n \"banana\": 1.50\n}\n", "--pairs"),
        ("{\"apple\":\"red\"}\n{}\n{\"banana\":1.50}\n", "--pairs"),
        (r#"[["apple","red"],["banana",1.50]]"#, "--no-header"),
        (r#"[["apple","red"],["banana",1.50]]"#, "--pairs"),
        (r#"[["value","key"],["red","apple"],[1.50,"banana"]]"#, ""),
        ("[\"n\",\"id\",\"x\"]\n[1,\"apple\",\"red\"]\n[2,\"banana\",1.50]", "--key id --value x"),
    ] {
        for form in saved_forms(text) {
            assert_eq!(imported_with("", form, flags), fruit(), "{text}");
        }
    }
    assert_eq!(imported_with("no rows", "[]", ""), Entries::new());
}

#[test]
fn a_table_whose_keys_are_json_arrays_is_a_table() {
    for text in ["[1]\t2\n[3]\t4\n", "[1],2\n[3],4\n"] {
        assert_eq!(imported_with("", text, "--no-header"), entries(&[("[1]", "2"), ("[3]", "4")]));
    }
}

#[test]
fn a_lone_object_is_a_row_only_if_it_looks_like_one() {
    let map = r#"{"apple":"red","banana":"yellow"}"#;
    let words = (0..100).map(|word| format!("\"w{word}\":1,")).collect::<String>();
    for text in [
        map,
        &format!("[{map}]"),
        "{\n  \"apple\": \"red\"\n}\n",
        r#"{"count":1,"data":[{"key":"a","value":"b"}]}"#,
        &format!(r#"{{{words}"key":1,"value":1}}"#),
    ] {
        refused(text, "", "pass --pairs for a map");
        refused(text, "--format json", "pass --pairs for a map");
    }
    let row = entries(&[("red", "yellow")]);
    assert_eq!(imported_with("", map, "--key 1 --value 2"), row);
    assert_eq!(imported_with("", r#"{"key":"red","value":"yellow"}"#, ""), row);
    assert_eq!(imported_with("--pairs", r#"{"id":"red","name":"yellow"}"#, ""), row);
    let (found, warning) = import("one.jsonl", map, "");
    assert!(found == row && warning.contains("--pairs"), "{warning}");
    refused("{\"a\":1,\"b\":2}\n{\"c\":3,\"d\":4}\n", "", "--pairs");
    refused(r#"[["a","b"],["c","d"]]"#, "", "pass --header or --no-header");
    refused("a,b\n", "--pairs --format csv", "--pairs is for JSON");
}

#[test]
fn keys_alone_come_from_lists_maps_and_rows() {
    for (text, flags) in [
        (r#"["a", 7]"#, ""),
        (r#"{"a":[1], "7":null}"#, "--pairs"),
        ("{\"id\":\"a\"}\n{\"id\":7}", ""),
        (r#"[{"n":1,"key":"a"},{"n":2,"key":7}]"#, ""),
        ("[1,\"a\"]\n[2,7]", "--no-header --key 2"),
    ] {
        let found = imported_with("", text, &format!("--keys-only {flags}"));
        assert_eq!(found, entries(&[("a", ""), ("7", "")]), "{text}");
    }
    refused(r#"["a", "b"]"#, "", "--keys-only");
    refused("{\"id\":\"a\"}\n{\"id\":7}", "", "--keys-only");
}

#[test]
fn broken_json_is_named_by_its_place() {
    let row = r#"{"key":"a","value":"b"}"#;
    for (text, message) in [
        (
            format!("[{row}\n"),
            "line 2: invalid JSON at column 1: expected `,` or `]`, but found the end",
        ),
        (format!("[{row},]"), "a comma stands before the closing bracket"),
        (format!("[{row} {row}]"), "line 1: invalid JSON at column 26"),
        (format!("[{row}] more"), "expected a JSON object, but found \"more\""),
        (format!("# dump\n{row}"), "--skip-lines"),
        ("{\"key\":\"a\",\n\"value\":tru}".into(), "line 1: invalid JSON at column 9 of line 2"),
        (format!("{{\"key\":\"a\",\"value\":\"b\n{row}"), "the string is not closed on its line"),
        (format!("{{\"key\":\"a\",\"value\":[[1\n{row}"), "the bracket is never closed"),
        (r#"{"key":"a","value":"b","other":[1}}"#.into(), "invalid JSON at column 32"),
        (r#"{"key":"a","value":"\x"}"#.into(), "invalid escape"),
    ] {
        refused(text, "", message);
    }
    refused(r#"{"a":1,"b":01}"#, "--pairs", "invalid JSON");
    let map = r#"[{"a":{"b":[1,"]"]},"c":"\u00e9"}]"#;
    for cut in 1..map.len() {
        refused(&map[..cut], "--pairs", "line 1: ");
    }
}

fn random_text(random: &mut StdRng) -> String {
    let pieces = ["\"", "\\", "\n", "]", "}", "{", "[", ",", ":", "é", "😀", "\u{1}", "u", " "];
    (0..random.random_range(0..40)).map(|_| *pieces.choose(random).unwrap()).collect()
}

fn random_value(random: &mut StdRng) -> Value {
    match random.random_range(0..7) {
        0 => json!([random_value(random), random_value(random)]),
        1 => json!({random_text(random): random_value(random)}),
        2 => json!(random.random::<i32>()),
        3 => json!(null),
        _ => json!(random_text(random)),
    }
}

#[test]
fn a_map_of_many_buffers_is_split_as_serde_splits_it() {
    let mut random = StdRng::seed_from_u64(3);
    let members = (0..12_000).map(|_| (random_text(&mut random), random_value(&mut random)));
    let map: serde_json::Map<_, _> = members.collect();
    for text in [serde_json::to_string(&map), serde_json::to_string_pretty(&map)] {
        let found = imported("file.json", text.unwrap(), "--pairs");
        assert_eq!(found.len(), map.len());
        for (key, value) in &map {
            let stored = &found[key.as_bytes()];
            match value {
                Value::String(text) => assert_eq!(stored, text.as_bytes()),
                other => assert_eq!(serde_json::from_slice::<Value>(stored).unwrap(), *other),
            }
        }
    }
}

#[test]
fn a_key_is_measured_as_it_is_once_decoded() {
    let longest = r"\u00e9\ud83d\ude00\n".repeat(65_535 / 7) + "k";
    let found = imported("file", format!(r#"{{"key":"{longest}","value":1}}"#), "");
    assert_eq!(found.keys().next().unwrap().len(), 65_535);
    refused(format!(r#"{{"key":"{longest}k","value":1}}"#), "", "the key is too long");
    refused(format!(r#"{{"{longest}k":1}}"#), "--pairs", "the key is too long");
}

#[cfg(target_os = "linux")]
#[test]
fn what_is_too_long_is_refused_without_being_loaded() {
    for (flags, start, most_taken, message) in [
        ("", r#"{"key":""#, 1, "line 1: the key is too long"),
        ("", "{\"k\":1,\"v\":2}\n{\"k_hex\":\"", 1, "line 2: the key is too long"),
        ("--pairs", r#"{"a":1,""#, 1, "the key is too long"),
        ("--keys-only", r#"["a",""#, 1, "the key is too long"),
        ("", r#"{"a":1,""#, 9, "too long names"),
        ("", r#"[{"key":"k","value":[""#, 257, "the value is too long"),
    ] {
        let line = format!("import db - {flags}");
        let (ran, taken) = Sandbox::new().feed_megabytes(&line, start, usize::MAX, "");
        assert!(ran.code == Some(2) && ran.stderr.contains(message), "{start}: {ran:?}");
        assert!(taken <= most_taken, "{start} took {taken} MiB");
    }
    // Which field is the key is known only at the end of the first object.
    let line = "import db - --format jsonl";
    let (ran, _) = Sandbox::new().feed_megabytes(line, r#"{"id":""#, 100, r#"","v":1}"#);
    assert!(ran.code == Some(2) && ran.stderr.contains("the key is too long"), "{ran:?}");
}
