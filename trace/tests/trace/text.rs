use fusekv_trace::{Action, Format, Operation, Options, Reader};

use crate::{error_of, get, put, read};

fn auto() -> Options {
    Options::default()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn a_key_list_is_the_same_however_it_was_saved() {
    let expected = [get("a b", None), get("key", None), get("é,\"", None)];
    for list in [
        "a b\nkey\né,\"\n".into(),
        "a b\r\nkey\r\n\r\n \r\né,\"".into(),
        "\u{feff}a b\rkey\ré,\"\r".into(),
        utf16("\u{feff}a b\r\nkey\r\né,\"\r\n"),
    ] {
        assert_eq!(read(&list, &auto()).unwrap(), expected);
        assert_eq!(Reader::new(&list[..], &auto()).unwrap().format(), Format::Keys);
    }
    assert_eq!(read("", &auto()).unwrap(), []);
}

#[test]
fn a_table_is_the_same_however_it_was_saved() {
    let expected = [put("a,1", Some(7)), get("b", None)];
    for table in [
        "op,key,size\nset,\"a,1\",7\nget,b,\n",
        "Key;Value Size;Operation\r\na,1;7.0;PUT\r\n;;\r\nb;;GET\r\n",
        "# op, key, size\nw, \"a,1\" , 7\nr, b\n",
        "sep=|\nop|key|size\nset|a,1|7\n\u{feff}op|key|size\nget|b|\n",
        "My trace,,\nMade,today,\n\nop,key,size\nset,\"a,1\",7,,\nget,b,\n",
        "op\tnote\tkey\tsize\nset\t\"two\n\"\"lines\"\"\"\ta,1\t7\nget\t\tb\t\n",
    ] {
        assert_eq!(read(table, &auto()).unwrap(), expected, "{table}");
    }
}

#[test]
fn columns_go_by_name_or_by_number() {
    let expected = [get("17", Some(5)), get("18", Some(6))];
    let rows = "0, 17, 5\n0, 18, 6\n";
    let by_number = auto().key_column(2).size_column("3");
    for header in ["", "# time, object, bytes\n", "time,object,bytes\n", "Title\n\n"] {
        assert_eq!(read(header.to_owned() + rows, &by_number).unwrap(), expected, "{header}");
    }
    let by_name = auto().key_column("Object").size_column("bytes");
    assert_eq!(read("# time, object, bytes\n".to_owned() + rows, &by_name).unwrap(), expected);
    assert_eq!(read(rows, &by_number.header(true)).unwrap(), expected[1..]);
    let spaced = auto().delimiter(b' ').key_column(2).operation_column(1);
    let delete = Operation::new(0, Action::Delete { key: "a".into() });
    assert_eq!(read("del a\n", &spaced).unwrap(), [delete]);
}

#[test]
fn data_above_a_row_that_looks_like_a_header_is_kept() {
    let options = auto().key_column(2).operation_column(1);
    let keys = read("get,a\nget,key\nget,b\n", &options).unwrap();
    assert_eq!(keys, [get("a", None), get("key", None), get("b", None)]);
}

#[test]
fn a_table_is_never_taken_for_a_list_unasked() {
    let rows = "1,a\n2,b\n";
    assert!(error_of(rows, &auto()).starts_with("line 1: no column is named \"key\""));
    let list = read(rows, &auto().format(Format::Keys)).unwrap();
    assert_eq!(list, [get("1,a", None), get("2,b", None)]);
}

#[test]
fn keys_may_be_hexadecimal() {
    let hex = auto().hex(true);
    assert_eq!(read("0x610a\n62\n", &hex).unwrap(), [get("a\n", None), get("b", None)]);
    assert_eq!(error_of("61\n6\n", &hex), "line 2: the key \"6\" is not hexadecimal");
}

#[test]
fn an_error_names_its_line_inside_the_sample_and_past_it() {
    for good_rows in [0, 100] {
        for (row, problem) in [
            ("jump,a,1", "\"jump\" is no known operation"),
            ("get,a,1.5", "the size \"1.5\" is not a whole number"),
            ("get,,1", "the row has no key in column 2"),
            ("get", "the row has no key in column 2"),
            ("get,a,b,1", "the row has 4 columns, but line 1 has 3"),
            ("get,\"a,1\nget,b,1", "a quote is never closed"),
            ("get,\"a\"b,1", "text follows a closing quote"),
            ("get,a\0,1", "found a zero byte"),
        ] {
            let table = format!("op,key,size\r\n{}{row}\n", "get,a,1\r\n".repeat(good_rows));
            let error = error_of(table, &auto());
            assert!(error.starts_with(&format!("line {}: {problem}", good_rows + 2)), "{error}");
        }
    }
}

#[test]
fn a_column_that_is_missing_or_doubtful_is_an_error() {
    let table = "id,size,value_size\n1,2,3\n";
    assert!(error_of(table, &auto().key_column("name")).contains("no column \"name\""));
    assert!(error_of(table, &auto().key_column(4)).contains("no column 4"));
    assert!(error_of(table, &auto().key_column(0)).contains("counted from 1"));
    assert!(error_of(table, &auto().key_column(1)).contains("columns 2 and 3 could both"));
}
