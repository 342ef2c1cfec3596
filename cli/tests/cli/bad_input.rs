//! Files that `import` must refuse, with the line and the cause, and with nothing left behind.

use std::io::Write;

use crate::sandbox::{Ran, Sandbox, gzip, numbered_rows, refused, utf16};

#[test]
fn a_bad_table_row_is_named_by_its_line() {
    for (rows, message) in [
        ("a,b\nlonely\n", "line 3: the row has 1 column"),
        ("\"a\r\n\r\nb\",c\r\n\r\nlonely", "line 6: the row has 1 column"),
        ("a,hello, world\n", "line 2: the row has 3 columns, but line 1 has 2"),
        ("a,\"open\nb,c\n", "line 2: a quote is never closed"),
        ("a,\"open\nb,\"c\"\n", "line 2: text follows a closing quote"),
    ] {
        refused(format!("key,value\n{rows}"), "", message);
    }
    refused("key,value,note\na,b\n", "", "line 2: the row has 2 columns, but line 1 has 3");
    refused("key,value\n61,6g\n", "--hex", "line 2: the value \"6g\" is not hexadecimal");
    refused(numbered_rows(30_000) + "lonely\n", "", "line 30002:");
}

#[test]
fn what_is_ambiguous_is_asked_not_guessed() {
    refused("id,name\n1,a\n", "", "pass --header or --no-header");
    refused("id,name\n1,a\n", "--key 1 --value 2", "pass --header or --no-header");
    refused("a;1,5\nb;2,5\n", "--no-header", "could be \",\" or \";\": pass --delimiter");
    refused("a,b\nkey,value\nc,d\n", "", "--skip-lines 1");
    refused("a,b\nkey,value\nc,d\n", "--header", "--skip-lines 1");
    refused("alpha\nbeta\n", "", "no comma, semicolon or tab");
}

#[test]
fn rows_of_data_are_not_dropped_as_a_title() {
    refused("a,1\nb,2\n\nkey,value\nc,3", "", "--skip-lines 3");
    refused("a,1\n".repeat(150) + "\nkey,value\nz,3", "--header", "--skip-lines 151");
    refused("name,\nbob,\ncat,3\ndog,4", "--header --key 1 --value 2", "--skip-lines 0");
    refused("a,b,c\n1,2,3\nid,x,email\n4,5,6", "--key id --value email", "--skip-lines 2");
    for text in
        ["id,\n1,a\n2,b\n", "id,\n\n1,a\n\n2,b\n", "id,name,\n\n1,a,x\n", "Title\nid;\n1;a\n"]
    {
        refused(text, "--header", "--skip-lines");
    }
}

#[test]
fn a_column_must_exist_once() {
    let table = "id,name,Name\n1,a,b\n";
    refused(table, "--key ident", "no column \"ident\"; the header has \"id\", \"name\"");
    refused(table, "--key a", "no column \"a\"");
    refused(table, "--value NAME", "more than one column");
    refused(table, "--key name", "column 2 would be both key and value");
    refused(
        table,
        "--no-header --value 4",
        "line 1: the row has 3 columns, but the value is in column 4",
    );
    refused(table, "--no-header --key id", "go by number");
    refused(table, "--header --key 0", "counted from 1");
    refused(table, "--header --no-header", "cannot be used with");
}

#[test]
fn a_bad_json_line_is_named() {
    for (line, message) in [
        (r#"{"key":"a","value":"b",}"#, "line 3: invalid JSON at column"),
        (r#"{"key":"a"}"#, "line 3: no field is named \"value\""),
        (r#"{"key":null,"value":"b"}"#, "line 3: the key is null"),
        (r#"{"key":"a","key":"b","value":"c"}"#, "line 3: more than one field"),
        (r#"{"key":"\ud800","value":"b"}"#, "line 3: the key is not valid text"),
        (r#"[{"key":"a","value":"b"}]"#, "line 3: expected one JSON object a line"),
        ("// note", "line 3: expected a JSON object"),
    ] {
        refused(format!("{{\"key\":\"k\",\"value\":\"v\"}}\n\n{line}\n"), "", message);
    }
    refused(r#"{"key":"a","note":"b"}"#, "", "line 1: no field is named \"value\"");
}

#[test]
fn ldb_output_that_is_incomplete_or_not_hex_is_refused() {
    for separator in [" : ", " ==> "] {
        let line = format!("0x63{separator}0x646");
        for cut in (1..line.len() - "x646".len() + 1).chain([line.len() - 2, line.len()]) {
            refused(format!("0x61{separator}0x62\n{}", &line[..cut]), "", "line 2: ");
        }
    }
    refused("0x61 ==> 0x62\nKeys in range: 2\n", "", "line 2: the dump counts 2 keys but holds 1");
    refused("0x61 : 0x62\n0x63 : 0x6\n", "", "line 2: the value \"0x6\" is not hexadecimal");
    refused(
        "0x61 : 0x62\nFailed: Corruption: bad block\n",
        "",
        "line 2: expected `0xKEY : 0xVALUE`",
    );
    refused("a : b\n", "--format ldb", "ldb scan --hex");
}

#[test]
fn damaged_or_foreign_encodings_are_refused() {
    let zipped = gzip(numbered_rows(1000));
    refused(&zipped[..zipped.len() - 3], "", "the gzip data is damaged or cut short");
    let wide = utf16("\u{feff}key,value\na,b", u16::to_le_bytes);
    refused([&wide[..], b"\x00\xd8\n\0"].concat(), "", "line 2 is not valid UTF-16LE");
    refused(&wide[..wide.len() - 1], "", "line 2 is not valid UTF-16LE");
    refused(b"PK\x03\x04\x14\0", "", "save the sheet as CSV");
    refused("key,value\n", "--encoding klingon", "windows-1252");
}

#[test]
fn a_key_may_be_as_long_as_the_limit_and_no_longer() {
    let sandbox = Sandbox::new();
    let longest = "k".repeat(65_535);
    assert_eq!(sandbox.feed("import db -", format!("key,value\n{longest},v")).code, Some(0));
    assert_eq!(sandbox.feed("get db --keys-from -", &longest).code, Some(0));
    refused(format!("key,value\n{longest}k,v"), "", "line 2: the key is too long");
    refused(format!(r#"{{"key":"{longest}k","value":""}}"#), "", "line 1: the key is too long");
    refused(format!("key,value\na,b{}", ",".repeat(70_000)), "", "line 2: the line is too long");
}

#[test]
fn a_long_ldb_key_is_refused_before_the_rest_of_its_line_is_read() {
    let sandbox = Sandbox::new();
    let longest = format!("0x{} : 0x62\n", "61".repeat(65_535));
    assert_eq!(sandbox.feed("import db -", &longest).code, Some(0));
    let mut child = sandbox.command("import db -").spawn().unwrap();
    let endless = format!("{longest}0x{}", "61".repeat(1 << 20));
    assert!(child.stdin.take().unwrap().write_all(endless.as_bytes()).is_err());
    let ran = Ran::of(child);
    assert!(ran.code == Some(2) && ran.stderr.contains("line 2: the key is too long"), "{ran:?}");
}

#[cfg(target_os = "linux")]
#[test]
fn an_endless_line_is_refused_without_being_held_in_memory() {
    for (line, start) in [("import db -", "key,value\nk,"), ("filter build - out", "a\n")] {
        let (ran, _) = Sandbox::new().feed_megabytes(line, start, usize::MAX, "");
        assert!(
            ran.code == Some(2) && ran.stderr.contains("line 2: the line is too long"),
            "{ran:?}"
        );
    }
}

#[test]
fn a_missing_file_or_a_folder_is_named() {
    let sandbox = Sandbox::new();
    sandbox.fails("import db absent.csv", "cannot open absent.csv");
    #[cfg(unix)]
    sandbox.fails("import db .", "is a folder");
    assert!(sandbox.files().is_empty());
}
