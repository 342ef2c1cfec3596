//! Tables that can be read in more than one way.

use crate::sandbox::{Entries, Sandbox, entries, import, imported_with, refused, saved_forms};

fn user() -> Entries {
    entries(&[("a1", "a@x")])
}

#[test]
fn quotes_that_swallow_rows_are_reported() {
    for delimiter in ["\t", ",", ";", "|"] {
        for (text, line) in [
            ("key,value\na,\"\nb,\"\n", 2),
            ("key,value\r\na,\"\r\n\r\nb,2\r\nc,5\"\r\n", 2),
            ("key,value\nz,0\n\"tis,1\nb,2\n5\",3\n", 3),
            ("key,value,note\na,1,\"\nb,2,x\nc,\",y\n", 2),
            ("key,value,\"\na,1,\"\nb,2,x\n", 1),
        ] {
            let text = text.replace(',', delimiter);
            let ran = Sandbox::new().feed("import db -", &text);
            let is_named = ran.stderr.contains(&format!("line {line}:"));
            assert!(is_named && ran.stderr.contains("--no-quotes"), "{text}: {ran:?}");
            let rows = text.lines().filter(|row| !row.is_empty()).count() - 1;
            assert_eq!(imported_with("", text, "--no-quotes").len(), rows);
        }
    }
    imported_with("--no-quotes", "key\n\"a\nb\"\n", "--keys-only");
}

#[test]
fn a_cell_of_several_lines_brings_no_warning() {
    for cell in ["one\ntwo", "1 High St\nLeeds, UK", "a,b\nc,d", "end\n", "w\nx\ny\nz,1"] {
        let found = imported_with("", format!("key,value\nk,\"{cell}\"\n"), "");
        assert_eq!(found, entries(&[("k", cell)]));
    }
}

#[test]
fn an_empty_first_value_does_not_make_any_line_a_row() {
    assert_eq!(imported_with("", "a,\nb,\"x\ny\"\n", "--no-header").len(), 2);
}

#[test]
fn comments_above_the_header_are_left_out() {
    for prefix in ["#", "##", "//", "--", ";", "%", "/*", "REM"] {
        for comments in ["@ exported 2024-12-13, by x\n", "@ a, b, c\n@ plain\n@ d, e\n"] {
            let text = format!("{}id,email\na1,a@x\n", comments.replace('@', prefix));
            assert_eq!(
                imported_with("is taken as the header, leaving out", text, "--header"),
                user()
            );
        }
    }
    assert_eq!(imported_with("leaving out", "#to do, x\nid,email\na1,a@x\n", "--header"), user());
    let named = "# columns: id, email\nid,email\na1,a@x\n";
    assert_eq!(imported_with("leaving out 1 row", named, "--value email"), user());
}

#[test]
fn a_header_that_may_be_a_title_or_a_comment_is_questioned() {
    refused("Report, March 2024\nid,email\na1,a@x\n", "--header", "pass --skip-lines 1");
    refused("Sales; March\nBy; Ada\nregion;sum\nnorth;5\n", "--header", "pass --skip-lines 2");
    for title in ["Report,March", "Exported,2024-01-31", "#exported,today", "# by,x"] {
        let text = format!("{title}\nid,email\na1,a@x\n");
        imported_with("pass --skip-lines 1", &text, "--header");
        assert_eq!(imported_with("", text, "--header --skip-lines 1"), user());
    }
    imported_with("pass --skip-lines 1", "Report, March\nwho,where\nada,here\n", "--header");
    imported_with("pass --skip-lines 1", "# note\nid\na\n", "--header --keys-only");
}

#[test]
fn a_header_or_keys_that_start_like_comments_are_kept() {
    assert_eq!(imported_with("", "#id,email\na1,a@x\n", "--header"), user());
    assert_eq!(imported_with("", "#,email\na1,a@x\n", "--header"), user());
    assert_eq!(imported_with("--skip-lines", "# id, email\na1,a@x\n", "--header"), user());
    assert_eq!(imported_with("", "# id, email\na1,a@x\n", "--header --skip-lines 0"), user());
    assert_eq!(imported_with("", "#rgb,word\n#fff,white\n#000,black\n", "--header").len(), 2);
    assert_eq!(imported_with("", "setting,value\nname,Ada\nport,80\n", "--header").len(), 2);
}

#[test]
fn comments_among_the_rows_are_reported_and_a_flag_leaves_them_out() {
    for (text, flags) in [
        ("key,value\n# half,way\na1,a@x\n", "--comment #"),
        ("//by,x\na1,a@x\n", "--comment // --no-header"),
        ("key,value\na1,a@x\n-- 1 row,done", "--comment --"),
    ] {
        let others = flags.splitn(3, ' ').nth(2).unwrap_or_default();
        assert_eq!(imported_with("--comment leaves it out", text, others).len(), 2);
        assert_eq!(imported_with("", text, flags), user());
    }
    refused("```csv\nkey,value\na,1\n```\n", "", "--comment leaves it out");
    imported_with("line 3: what looks like a comment", "key\na\n```\n", "--keys-only");
    refused("key,value\na,1\n# end\n", "", "--comment leaves it out");
    let quoted = imported_with("", "# it's \"open\nkey,value\n\"#a\",\"1\n# 2\"\n", "--comment #");
    assert_eq!(quoted, entries(&[("#a", "1\n# 2")]));
}

#[test]
fn pipes_and_control_separators_are_recognised() {
    for delimiter in ["|", "\x01", "\x1f"] {
        for (header, flags) in [("key|value", ""), ("key|value", "--header"), ("k|v", "--header")] {
            let text = format!("{header}\na|1,5\nb|2,5\n").replace('|', delimiter);
            assert_eq!(imported_with("", text, flags), entries(&[("a", "1,5"), ("b", "2,5")]));
        }
    }
    assert_eq!(imported_with("", "a1|a@x\n", "--no-header"), user());
}

#[test]
fn another_delimiter_that_fits_is_named() {
    for delimiter in [":", " ", "=", "~", "^", "||"] {
        refused("key|value\na|1,5\nb|2,5\n".replace('|', delimiter), "--header", "--delimiter");
        refused("k|v\na|1\n".replace('|', delimiter), "--header", "--delimiter");
    }
    refused("|k|v|\n|-|-|\n|a|1|\n", "--header", "--delimiter");
    imported_with("--delimiter", "k:v\na:x,y\nb:x,y\n", "--header");
    let composite = entries(&[("a|b", "1"), ("c|d", "2")]);
    assert_eq!(imported_with("--delimiter", "a|b,1\nc|d,2\n", "--no-header"), composite);
    assert_eq!(imported_with("", "id,n\na|b,1\nc|d,2\n", "--header"), composite);
    assert_eq!(import("file", "A | B\nid,n\na|b,1\nc|d,2\n", "--header").0, composite);
}

#[test]
fn a_number_that_also_names_a_column_is_ambiguous() {
    for (text, header) in [
        ("id,1,2\na,x,y\n", "--header"),
        ("{\"id\":\"a\",\"1\":\"x\",\"2\":\"y\"}", ""),
        ("[[\"id\",1,2],[\"a\",\"x\",\"y\"]]", "--header"),
    ] {
        for flags in ["--key id --value 1", "--key 2 --value id", "--keys-only --key 1"] {
            refused(text, &format!("{header} {flags}"), "is ambiguous");
        }
        let with = |flags: &str| imported_with("", text, &format!("{header} {flags}"));
        assert_eq!(with("--key id --value 2 --columns-by name"), entries(&[("a", "y")]));
        assert_eq!(with("--key id --value 2 --columns-by number"), entries(&[("a", "x")]));
        assert_eq!(with("--key id --value 3"), entries(&[("a", "y")]));
    }
    assert_eq!(imported_with("", "1,2\na1,a@x\n", "--header --key 1 --value 2"), user());
    assert_eq!(imported_with("", "0,v\na1,a@x\n", "--header --key 0"), user());
    refused("0,v\n1,w\n", "--no-header --key 0", "counted from 1");
}

#[test]
fn one_column_is_refused_with_advice_that_works() {
    for flags in ["", "--header", "--no-header", "--header --delimiter ,", "--format tsv"] {
        refused("id\na\nb\n", flags, "--keys-only");
    }
    refused("id\na\nb\n", "--key id", "--keys-only");
    let keys = entries(&[("a", ""), ("b, c", "")]);
    for (text, flags) in [
        ("id\na\n\"b, c\"\n", "--header"),
        ("id\na\n\"b, c\"\n", "--key id"),
        ("a\nb, c\n", "--no-header --delimiter none"),
        ("key\na\n\"b, c\"\n", ""),
        ("n,key\n1,a\n2,\"b, c\"\n", ""),
        ("n;id\n1;a\n2;b, c\n", "--key id"),
        ("0x61 : 0x31\n0x622C2063 : 0x32\n", ""),
    ] {
        for form in saved_forms(text) {
            assert_eq!(import("file", form, &format!("--keys-only {flags}")).0, keys, "{text}");
        }
    }
}

#[test]
fn keys_alone_are_never_cut_or_dropped_in_silence() {
    refused("id\na\nb\n", "--keys-only", "pass --header or --no-header");
    refused("a\nb\nkey\nc\n", "--keys-only", "pass --header or --no-header");
    for text in ["Doe, Jo\nRoe, Al\n", "a|1\nb|2\n"] {
        refused(text, "--keys-only --no-header", "pass --key to choose one, or --delimiter none");
    }
    refused("id\nDoe, Jo\nRoe, Al\n", "--keys-only --header", "--delimiter none");
    assert_eq!(imported_with("", "a\nb,c\nd\n", "--keys-only --no-header").len(), 3);
    refused(b"\0\0\x01\xff\n\0\0\x02\xfe\n", "--keys-only --no-header", "binary data");
    refused("k,v\n", "--keys-only --value v", "cannot be used with");
}
