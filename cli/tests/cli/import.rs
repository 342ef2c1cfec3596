//! Files that `import` must read.

use rand::prelude::*;

use crate::sandbox::{Entries, Sandbox, entries, imported, saved_forms};

fn people() -> Entries {
    entries(&[("007", "1.50"), ("zoë", "a, b")])
}

#[test]
fn every_format_is_detected_and_read_however_it_was_saved() {
    for clean in [
        "key,value\n007,1.50\nzoë,\"a, b\"\n",
        "key\tvalue\n007\t1.50\nzoë\ta, b\n",
        "{\"key\":\"007\",\"value\":1.50}\n{\"Value\":\"a, b\",\"KEY\":\"zo\\u00eb\"}\n",
        "0x303037 : 0x312E3530\n0x7A6FC3AB : 0x612C2062\n",
        "0x303037 ==> 0x312E3530\n0x7A6FC3AB ==> 0x612C2062\n",
        "0x303037 ==> 0x312E3530\n0x7A6FC3AB ==> 0x612C2062\nKeys in range: 2\n",
    ] {
        for form in saved_forms(clean) {
            assert_eq!(imported("file", form, ""), people(), "{clean}");
        }
    }
}

#[test]
fn tables_as_spreadsheets_save_them_give_the_same_store() {
    for text in [
        "key;value\n007;1.50\nzoë;a, b\n",
        "sep=|\nkey|value\n007|1.50\nzoë|a, b\n",
        "Key , VALUE \n007,1.50\nzoë,\"a, b\"\n",
        "value,note,key\n1.50,x,007\n\"a, b\",y,zoë\n",
        "key,value,\n007,1.50,\n,,\n   \nzoë,\"a, b\"\n,,\n",
        "\"key\",\"value\"\n\"007\",\"1.50\"\n\"\",\"\"\n\"zoë\",\"a, b\"\n",
        "\"Best\" people,\n,\nkey,value\n007,1.50\nzoë,\"a, b\"\n",
        "Exported,2024-01-31\n\nkey,value\n007,1.50\nzoë,\"a, b\"\n",
        "People,\nBy name,\nkey,value\n007,1.50\nzoë,\"a, b\"\n",
        "People, by name\nkey;value\n007;1.50\nzoë;a, b\n",
    ] {
        assert_eq!(imported("file.CSV", text, ""), people(), "{text}");
    }
}

#[test]
fn flags_choose_the_header_the_columns_and_the_dialect() {
    let wide = "Report, 2024\nn,Id,Größe\n1,007,1.50\n2,zoë,\"a, b\"\n";
    for (text, flags) in [
        (wide, "--key id --value GRÖßE"),
        (wide, "--key id --value 3"),
        (wide, "--skip-lines 1 --header --key 2 --value 3"),
        ("People\n\nid;size\n007;1.50\nzoë;a, b\n", "--header"),
        ("People,\n,\nid,size\n007,1.50\nzoë,\"a, b\"\n", "--header"),
        ("People,\nid,size\n007,1.50\nzoë,\"a, b\"\n", "--key id"),
        ("id,2024\n007,1.50\nzoë,\"a, b\"\n", "--key id --value 2024"),
        ("{\"k\":\"007\",\"2023\":1.50}\n{\"k\":\"zoë\",\"2023\":\"a, b\"}", "--value 2023"),
        ("007\t1.50\nzoë\ta, b\n", "--no-header"),
        ("1.50|007\na, b|zoë\n", "--no-header --delimiter | --key 2 --value 1"),
        ("{\"id\":\"007\",\"x\":\"1.50\"}\n{\"x\":\"a, b\",\"id\":\"zoë\"}", ""),
        (
            "{\"x\":1.50,\"n\":1,\"id\":\"007\"}\n{\"x\":\"a, b\",\"id\":\"zoë\"}",
            "--key ID --value 1",
        ),
    ] {
        assert_eq!(imported("file", text, flags), people(), "{text} {flags}");
    }
    let latin = b"key,value\n007,1.50\nzo\xeb,\"a, b\"\n";
    assert_eq!(imported("file", latin, "--encoding windows-1252"), people());
}

#[test]
fn skip_lines_settles_where_the_table_starts() {
    let rows = imported("file", "name,\nbob,\nkey,value\ndog,4", "--header --skip-lines 0");
    assert_eq!(rows, entries(&[("bob", ""), ("key", "value"), ("dog", "4")]));
    let rows = imported("file", "id,\n1,a\n2,b\n", "--header --skip-lines 0");
    assert_eq!(rows, entries(&[("1", "a"), ("2", "b")]));
    let rows = imported("file", "a,1\nb,2\n\nkey,value\nc,3", "--skip-lines 3");
    assert_eq!(rows, entries(&[("c", "3")]));
}

#[test]
fn a_header_that_may_be_a_title_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "Report, March 2024\n\nid,name\n1,a\n");
    sandbox.warns("import db file --header", "--skip-lines 2");
    sandbox.write("file", "Report, March 2024\nBy,Ada\n\nid,name\n1,a\n");
    sandbox.warns("import db file --header", "--skip-lines 3");
}

#[test]
fn flags_that_may_not_do_what_was_meant_are_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("json", r#"{"key":"a","value":"b"}"#);
    sandbox.warns("import db json --no-header", "--no-header has no effect");
    sandbox.write("table", "id,z,value\n1,2,3\n");
    sandbox.warns("import db table --key id", "the values come from column 2");
    sandbox.write("table", "n,key,val\n1,2,3\n");
    sandbox.warns("import db table --value val", "the keys come from column 1");
    sandbox.write("json", r#"{"id":1,"name":"n","value":"v"}"#);
    sandbox.warns("import db json", "the values come from field 2");
    sandbox.write("json", r#"{"n":1,"key":"k","val":"v"}"#);
    sandbox.warns("import db json --value val", "the keys come from field 1");
}

#[test]
fn cells_are_never_trimmed_or_retyped() {
    let text = "key,value\r\n a , b \r\n1e3,TRUE\r\n\"x\r\ny\",\"say \"\"hi\"\"\n\"\r\n5\" nail,\r\nkey,value\r\n";
    let cells = [
        (" a ", " b "),
        ("1e3", "TRUE"),
        ("x\r\ny", "say \"hi\"\n"),
        ("5\" nail", ""),
        ("key", "value"),
    ];
    assert_eq!(imported("file", text, ""), entries(&cells));
    let json = r#"{"key":12345678901234567890123,"value":{"b": 1.0, "a":null}}"#;
    let written = [("12345678901234567890123", r#"{"b": 1.0, "a":null}"#)];
    assert_eq!(imported("file", json, ""), entries(&written));
    let quoted = imported("file.tsv", "k\t\"Hi\" there\n", "--no-header --no-quotes");
    assert_eq!(quoted, entries(&[("k", "\"Hi\" there")]));
    assert_eq!(imported("file.tsv", "a,b\tc\n", "--no-header"), entries(&[("a,b", "c")]));
}

#[test]
fn what_is_kept_or_left_out_in_doubt_is_reported() {
    let sandbox = Sandbox::new();
    for (text, warning) in [
        (&b"Title\nkey,value\na,b\n"[..], "line 2 is taken as the header, leaving out 1 row"),
        (b"key,value\na,\xe9\nb,\xe9\n", "line 2 and 1 other: bytes that are not UTF-8"),
        (b"key,value\na,b\n,c\n", "line 3: an empty key"),
        (b"0x ==> 0x\nKeys in range: 1\n", "prefer `ldb scan --hex`"),
        (b"0x61 ==> 0x62\n", "normal for `ldb scan` of a recent RocksDB, but from `ldb dump`"),
        (b"0x61 : 0x62\n0x63 : 0x6465", "line 2 has no line end"),
        (b"0x61 ==> 0x62", "its value may be incomplete"),
        (b"key, value\na, b\n", "line 2: a value that starts with a space"),
        (b"key,value\nsum,1\nb,2\nTotal,3\n", "line 4: what looks like a row of totals"),
        (b"key,value\na,1\nkey,value\nb,2\n", "line 3: a copy of the header"),
        (b"key,value\na,1\n\xef\xbb\xbf\"Key\",\"Value\"\n", "line 3: a copy of the header"),
        (b"key,value,\na,1,5\nb,2,\n", "line 2: text past the header's last name"),
        (b"", "no rows"),
    ] {
        sandbox.write("file", text);
        sandbox.warns("import db file", warning);
    }
    sandbox.warns("import new - --format ldb", "no rows: did the command that feeds stdin fail?");
}

#[test]
fn rows_that_are_in_no_doubt_bring_no_warning() {
    let sandbox = Sandbox::new();
    for (text, flags) in [
        ("key,value,\nkey,1,\na,value\n", ""),
        ("id,\n1,a\n", "--header --skip-lines 0"),
        ("id,name\n\n1,a\n\n2,b\n\n", "--header"),
        ("id,name\n\n1,a\n2,b\n", "--header --skip-lines 0"),
        ("id,name\n\n1,a\n2,b\n", "--key id"),
    ] {
        sandbox.write("file", text);
        sandbox.ok(&format!("import db file {flags}"));
    }
}

#[test]
fn the_last_of_repeated_keys_wins_across_thousands_of_sorted_runs() {
    let mut random = StdRng::seed_from_u64(7);
    let (mut text, mut expected) = ("key,value\n".to_owned(), Entries::new());
    for row in 0..20_000 {
        let key = format!("a shared prefix/{}", random.random_range(0..3000));
        text += &format!("{key},{row}\n");
        expected.insert(key.into(), row.to_string().into());
    }
    for memtable in ["64K", "32M"] {
        assert_eq!(imported("file", &text, &format!("--memtable {memtable}")), expected);
    }
}

#[test]
fn a_file_of_several_runs_and_tables_arrives_whole() {
    let mut random = StdRng::seed_from_u64(7);
    let mut noise = vec![0; 1 << 20];
    random.fill(&mut noise[..]);
    noise.iter_mut().for_each(|byte| *byte = b'?' + *byte % 64);
    let (mut text, mut expected) = (b"key,value\n".to_vec(), Entries::new());
    for _ in 0..700 {
        let key = random.random::<u64>().to_string().into_bytes();
        let value = &noise[random.random_range(0..900_000)..][..60_000];
        text.extend([&key, &b","[..], value, b"\n"].concat());
        expected.insert(key, value.to_vec());
    }
    let sandbox = Sandbox::new();
    sandbox.write("file.csv", text);
    sandbox.ok("import db file.csv --memtable 8M");
    assert!(sandbox.tables("db").len() > 1 && sandbox.entries("db") == expected);
    assert_eq!(sandbox.json("stats db --json")["levels"].as_array().unwrap().len(), 1);
}

#[test]
fn import_adds_to_a_store_counts_its_rows_and_leaves_tables() {
    let sandbox = Sandbox::new();
    sandbox.ok("put db a old");
    sandbox.ok("put db b kept");
    let ran = sandbox.feed("import db - --filter bloom", "key,value\na,1\nc,2\na,3\n");
    assert!(ran.text().starts_with("imported 3 rows with 2 distinct keys"), "{ran:?}");
    assert_eq!(sandbox.ok("scan db"), "a\t3\nb\tkept\nc\t2\n");
    let newest = sandbox.tables("db").pop().unwrap();
    assert!(sandbox.ok(&format!("table {newest}")).contains("bloom"));
    assert_eq!(sandbox.json("stats db --json")["keyspaces"][0]["filter"], "bloom");
}

#[test]
fn import_creates_a_keyspace_or_fills_an_empty_folder() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("db")).unwrap();
    sandbox.write("file", "key,value\na,b\n");
    for keyspace in ["one", "two"] {
        assert_eq!(
            sandbox.ok(&format!("import db file --keyspace {keyspace}")),
            "imported 1 row\n"
        );
        assert_eq!(sandbox.ok(&format!("scan db --keyspace {keyspace}")), "a\tb\n");
    }
    assert_eq!(sandbox.ok("scan db --keyspace default"), "");
}

#[test]
#[ignore = "needs RocksDB's ldb, from Debian's rocksdb-tools"]
fn real_ldb_loads_our_export_and_we_read_its_scan_and_dump() {
    let sandbox = Sandbox::new();
    sandbox.feed("import db - --no-header --hex", "0x,0x\n00ff,0a\n61,\n");
    sandbox.write("export", sandbox.ok("export db --format ldb"));
    let ldb = |line: &str| {
        let export = std::fs::File::open(sandbox.path("export")).unwrap();
        let output = sandbox.program("ldb", line).stdin(export).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        output.stdout
    };
    ldb("--db=rocks load --hex --create_if_missing");
    assert_eq!(sandbox.entries("db").len(), 3);
    for line in ["--db=rocks scan --hex", "--db=rocks dump --hex"] {
        assert_eq!(imported("file", ldb(line), ""), sandbox.entries("db"));
    }
}
