//! Files that were joined with `cat`, each with its byte-order mark.

use crate::sandbox::{Sandbox, entries, gzip, imported, imported_with, refused, utf16};

const MARK: &str = "\u{feff}";

/// Two marked files joined, in each encoding that has a mark.
fn joined(first: &str, second: &str) -> Vec<Vec<u8>> {
    let (first, second) = (format!("{MARK}{first}"), format!("{MARK}{second}"));
    let both = format!("{first}{second}");
    vec![
        format!("{MARK}{first}{MARK}{second}{MARK}").into(),
        both.replace('\n', "\r\n").into(),
        utf16(&both, u16::to_le_bytes),
        utf16(&both, u16::to_be_bytes),
        [gzip(first), gzip(second)].concat(),
        both.into(),
    ]
}

#[test]
fn every_format_drops_the_marks_of_joined_files() {
    for (first, second, flags) in [
        ("a,1\n", "b,2\n", "--no-header"),
        ("a\t1\n", "\"b\"\t2\n", "--no-header"),
        ("61,31\n", "62,32\n", "--no-header --hex"),
        ("{\"key\":\"a\",\"value\":1}\n", "{\"key\":\"b\",\"value\":2}\n", ""),
        ("[{\"key\":\"a\",\"value\":1}]", "[{\"key\":\"b\",\"value\":2}]", ""),
        ("{\"a\":1}", "{\"b\":2}", "--pairs"),
        ("0x61 : 0x31\n", "0x62 : 0x32\n", ""),
    ] {
        for bytes in joined(first, second) {
            assert_eq!(imported_with("", bytes, flags), entries(&[("a", "1"), ("b", "2")]));
        }
    }
}

#[test]
fn the_header_of_a_joined_file_is_left_out() {
    for bytes in joined("key,value\na,1\n", "\"key\",\"value\"\nb,2\n") {
        let found =
            imported_with("line 3: a copy of the header after a byte-order mark", bytes, "");
        assert_eq!(found, entries(&[("a", "1"), ("b", "2")]));
    }
    imported_with(
        "line 3: a byte-order mark",
        format!("{MARK}k,v\na,1\n{MARK}v,k\n2,b"),
        "--header",
    );
}

#[test]
fn a_mark_in_an_unmarked_table_is_reported_and_kept_only_where_an_export_may_hold_it() {
    let found =
        imported_with("line 2: a byte-order mark, left", format!("a,1\n{MARK}b,2"), "--no-header");
    assert_eq!(found, entries(&[("a", "1"), ("b", "2")]));
    let kept = entries(&[("\u{feff}b", "2")]);
    assert_eq!(
        imported_with("mark in a key, which is kept", format!("key,value\n{MARK}b,2"), ""),
        kept
    );
    assert_eq!(imported("file", format!("{MARK}k,v\n\"{MARK}b\",2"), "--header"), kept);
}

#[test]
fn a_filter_of_joined_lists_holds_every_key() {
    let sandbox = Sandbox::new();
    sandbox.write("wanted", "a\nb\n");
    for bytes in joined("a\n", "b\n") {
        sandbox.write("keys", bytes);
        sandbox.ok("filter build keys f --bits-per-key 20");
        assert_eq!(sandbox.ok("filter query f wanted"), "a\nb\n");
    }
    sandbox.write("keys", format!("a\n{MARK}b\n"));
    assert_eq!(sandbox.warns("filter query f keys", "line 2: a byte-order mark, left"), "a\nb\n");
    assert_eq!(sandbox.ok("filter query f keys --verbatim"), "a\n");
    sandbox.write("keys", format!("{MARK}a{MARK}b\n"));
    sandbox.warns("filter query f keys", "line 1: a byte-order mark in a key");
}

#[test]
fn a_mark_is_found_wherever_the_buffer_ends() {
    for padding in (256 << 10) - 7..(256 << 10) - 1 {
        let text = format!("{MARK}a,{}\n{MARK}b,2\n", "x".repeat(padding));
        assert_eq!(imported("file", text, "--no-header")[&b"b"[..]], b"2");
    }
}

#[test]
fn files_in_different_encodings_are_refused() {
    let forms = |text: &str| {
        let marked = format!("{MARK}{text}");
        [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), marked.into()]
    };
    let sandbox = Sandbox::new();
    for (own, first) in forms("a,1\n").into_iter().enumerate() {
        for (_, second) in forms("b,22\n").iter().enumerate().filter(|(other, _)| *other != own) {
            let bytes = [&first[..], second].concat();
            refused(&bytes, "--no-header", "the encoding changes here");
            sandbox.write("keys", bytes);
            sandbox.fails(
                "filter build keys f",
                if own < 2 { "line 2: the encoding" } else { "binary" },
            );
        }
    }
    refused(format!("a,1\n{MARK}b,2"), "--no-header --encoding latin1", "the encoding changes");
}
