//! What the commands that read a list of keys make of other files.

use rand::prelude::*;

use crate::sandbox::{Sandbox, gzip, numbered_keys, saved_forms};

const READERS: [&str; 4] = [
    "readamp --input keys",
    "get db --keys-from keys",
    "filter build keys new",
    "filter query f keys",
];

/// A sandbox whose store `db` and filter `f` hold the keys `a` and `b`.
fn with_a_and_b() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.feed("import db -", "key,value\na,1\nb,2\n");
    sandbox.feed("filter build - f --bits-per-key 24", "a\nb\n");
    sandbox
}

#[test]
fn the_output_of_ldb_gives_its_keys() {
    let sandbox = with_a_and_b();
    for text in ["0x61 : 0x39\n0x62 : 0x\n", "0x61 ==> 0x39\n0x62 ==> 0x\nKeys in range: 2\n"] {
        for form in saved_forms(text) {
            sandbox.write("keys", form);
            assert_eq!(sandbox.run("filter query f keys").text(), "a\nb\n");
        }
        assert_eq!(sandbox.run("get db --keys-from keys --hex").text(), "61\t31\n62\t32\n");
    }
    let keys = numbered_keys("word", 2000);
    let scan = keys.lines().map(|key| format!("0x{} : 0x00\n", hex::encode_upper(key)));
    sandbox.write("scan", scan.collect::<String>());
    sandbox.write("list", keys);
    let counts = |file: &str| {
        let report = sandbox.json(&format!("readamp --input {file} --filters bloom --json"));
        [&report["keys"], &report["rows"][0]["miss_reads"]].map(|count| count.as_u64().unwrap())
    };
    assert_eq!(counts("scan"), counts("list"));
}

#[test]
fn files_that_are_no_lists_are_refused_by_every_reader() {
    let sandbox = with_a_and_b();
    let mut noise = vec![0; 4000];
    StdRng::seed_from_u64(1).fill(&mut noise[..]);
    let numbers: Vec<u8> = (0..100u64).flat_map(u64::to_be_bytes).collect();
    let table = std::fs::read(sandbox.path(&sandbox.tables("db")[0])).unwrap();
    for (bytes, message) in [
        (&noise[..], "binary data"),
        (&gzip(&noise), "binary data"),
        (&numbers, "binary data"),
        (b"./one/file\0./another\0", "binary data"),
        (&gzip(&table), "binary data"),
        (&table, "part of a fusekv store"),
        (&std::fs::read(sandbox.path("db/MANIFEST")).unwrap(), "part of a fusekv store"),
        (&gzip(gzip("a\n")), "gzip twice"),
        (b"PK\x03\x04\x14\0", "zip archive"),
        (b"BZh11AY&SY", "bzip2"),
        (b"SQLite format 3\0", "SQLite"),
        (&[&b"keys.txt"[..], &[0; 249], b"ustar\0"].concat(), "tar archive"),
        (b"a : 1\nb : 2\n", "ldb scan --hex"),
        (b"0x61 : text\n", "ldb scan --hex"),
        (b"a ==> 1\nKeys in range: 1\n", "ldb scan --hex"),
        (b"Process 000013.sst\nfrom [] to []\n'61' seq:0, type:1 => 62\n", "sst_dump"),
        (b"0x61 : 0x31\nFailed: Corruption\n", "line 2: expected"),
        (b"[\"a\", \"b\"]\n", "looks like JSON"),
        (b"[\n  \"a\",\n  \"b\"\n]\n", "looks like JSON"),
        (b"{\n  \"a\": 1\n}\n", "looks like JSON"),
    ] {
        sandbox.write("keys", bytes);
        READERS.iter().for_each(|line| sandbox.fails(line, message));
    }
    sandbox.write("keys", noise);
    sandbox.fails("import new keys --no-header", "binary data");
    sandbox.write("keys", "a : 1,5\nb : 2,5\n");
    sandbox.fails("import new keys --no-header", "ldb scan --hex");
    sandbox.ok("import new keys --no-header --format csv");
}

#[test]
fn lines_that_may_not_be_keys_are_reported() {
    let sandbox = Sandbox::new();
    for (text, warning) in [
        ("0x61\n0x6A\n", "--hex decodes it"),
        ("a\t1\nb\t2\n", "not a table"),
        ("{\"id\":1}\n{\"id\":2}\n", "not as JSON"),
        ("# exported today\na\n", "line 1: what looks like a comment"),
    ] {
        sandbox.write("keys", text);
        sandbox.warns("filter build keys f", warning);
        sandbox.ok("filter build keys f --verbatim");
    }
}

#[test]
fn unusual_keys_still_make_a_list() {
    let sandbox = Sandbox::new();
    for (bytes, flags) in [
        (&b"user\0ada\nuser\0bob\n"[..], ""),
        (b"caf\xe9\nna\xefve\n", ""),
        (b"[1] first\n[2] second\n", ""),
        (b"a : b\nc\nd\n", ""),
        (b"0xdead\n0xbeef\n", ""),
        (b"#tag\n#other\n", ""),
        (b"a : 1\nb : 2\n", "--verbatim"),
        (b"0x61 : 0x31\n0x62 : 0x32\n", "--verbatim"),
        (b"\0\0\0\xff\n\0\0\x01\xfe\n", "--verbatim"),
    ] {
        sandbox.write("keys", bytes);
        assert_eq!(sandbox.run(&format!("filter build keys f {flags}")).code, Some(0));
        let lines = bytes.split(|byte| *byte == b'\n').filter(|line| !line.is_empty());
        let wanted: String = lines.map(|key| hex::encode(key) + "\n").collect();
        assert_eq!(sandbox.feed("filter query f - --hex", &wanted).text(), wanted);
    }
}
