//! `put`, `get`, `delete` and `scan`.

use crate::sandbox::{Sandbox, saved_forms};

#[test]
fn get_returns_the_last_put_until_a_delete() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.ok("put db k old"), "");
    sandbox.ok("put db k -5 --memtable 1M --cache 0 --filter-memory 8MiB");
    assert_eq!(sandbox.ok("get db k"), "-5\n");
    sandbox.ok("delete db k");
    sandbox.ok("delete db never-there");
    let missing = sandbox.run("get db k");
    assert_eq!((missing.code, missing.text(), &*missing.stderr), (Some(1), "", ""));
}

#[test]
fn output_escapes_what_is_not_plain_text_unless_it_is_hex() {
    let sandbox = Sandbox::new();
    sandbox.ok("put db --hex 0x6B09 5c0a0d1b7fffc3a9c285");
    assert_eq!(sandbox.ok("scan db"), "k\\t\t\\\\\\n\\x0d\\x1b\\x7f\\xffé\\xc2\\x85\n");
    assert_eq!(sandbox.ok("scan db --hex"), "6b09\t5c0a0d1b7fffc3a9c285\n");
    assert_eq!(sandbox.ok("get db --hex 6b09"), "5c0a0d1b7fffc3a9c285\n");
    sandbox.ok("put db --hex 0x 0x");
    assert_eq!(sandbox.ok("get db --hex 0x"), "\n");
}

#[cfg(unix)]
#[test]
fn arguments_may_be_any_bytes() {
    use std::os::unix::ffi::OsStrExt;
    let sandbox = Sandbox::new();
    let key = std::ffi::OsStr::from_bytes(b"-\xff");
    assert!(sandbox.command("put db --").arg(key).arg("").status().unwrap().success());
    assert_eq!(sandbox.ok("scan db --hex"), "2dff\t\n");
}

#[test]
fn scan_combines_prefix_bounds_direction_and_limit() {
    let sandbox = Sandbox::new();
    sandbox.feed("import db - --no-header", "a,\nb,\nb1,\nb2,\nb3,\nc,\n");
    for (flags, keys) in [
        ("", "a b b1 b2 b3 c"),
        ("--prefix b", "b b1 b2 b3"),
        ("--from b1 --to b3", "b1 b2"),
        ("--prefix b --from b2", "b2 b3"),
        ("--prefix b --from a --to z --reverse --limit 3", "b3 b2 b1"),
        ("--from c --to a", ""),
        ("--prefix a --from b", ""),
        ("--limit 0", ""),
    ] {
        let printed = sandbox.ok(&format!("scan db {flags}"));
        assert_eq!(printed.replace("\t\n", " ").trim_end(), keys, "{flags}");
    }
}

#[test]
fn a_prefix_may_end_in_the_largest_byte() {
    let sandbox = Sandbox::new();
    sandbox.feed("import db - --no-header --hex", "01ff,\n01ffff,\n02,\nff,\nffff00,\n");
    assert_eq!(sandbox.ok("scan db --hex --prefix 01ff"), "01ff\t\n01ffff\t\n");
    assert_eq!(sandbox.ok("scan db --hex --prefix ff --reverse"), "ffff00\t\nff\t\n");
}

#[test]
fn keys_from_prints_those_found_however_the_list_was_saved() {
    let sandbox = Sandbox::new();
    sandbox.feed("import db -", "key,value\nzoë,1\n007,2\nunasked,3\n");
    for form in saved_forms("zoë\nabsent\n007\n") {
        sandbox.write("keys", form);
        assert_eq!(sandbox.ok("get db --keys-from keys"), "zoë\t1\n007\t2\n");
    }
    assert_eq!(sandbox.feed("get db --keys-from - --hex", "303037").text(), "303037\t32\n");
    let none = sandbox.feed("get db --keys-from -", "007 \n");
    assert_eq!(none.code, Some(1));
    assert!(none.stderr.contains("line 1: a key that starts or ends with white space"));
}

#[test]
fn keyspaces_are_apart_and_only_put_and_import_create_them() {
    let sandbox = Sandbox::new();
    sandbox.ok("put db k plain");
    sandbox.ok("put db k named --keyspace users");
    assert_eq!(sandbox.ok("get db k"), "plain\n");
    assert_eq!(sandbox.ok("get db k --keyspace users"), "named\n");
    for command in ["get db k", "delete db k", "scan db", "export db", "stats db", "compact db"] {
        sandbox.fails(&format!("{command} --keyspace usres"), "no keyspace \"usres\"");
    }
}

#[test]
fn export_and_an_empty_scan_name_the_keyspaces_that_they_leave_out() {
    let sandbox = Sandbox::new();
    sandbox.ok("put db k v --keyspace emptied");
    sandbox.ok("delete db k --keyspace emptied");
    sandbox.ok("export db");
    sandbox.ok("put db k v --keyspace users");
    assert_eq!(sandbox.warns("scan db", "entries in [\"users\"]"), "");
    sandbox.ok("put db k v");
    assert_eq!(sandbox.warns("export db", "entries in [\"users\"]"), "key,value\nk,v\n");
    for line in ["scan db", "export db --keyspace default", "scan db --keyspace emptied"] {
        sandbox.ok(line);
    }
}

#[test]
fn a_refused_put_creates_no_store() {
    let sandbox = Sandbox::new();
    sandbox.fails("put db --hex 6 61", "each byte takes two digits");
    sandbox.fails("put db --hex 61 zz", "the value \"zz\" is not hexadecimal");
    sandbox.fails("put db k v --filter cuckoo", "fuse-ring");
    sandbox.fails("put db k v --cache lots", "8MiB");
    sandbox.fails("put db k v --bits-per-key NaN", "from 0 to 32");
    sandbox.fails("put db k v --bits-per-key 8 --filter-memory 1M", "cannot be used with");
    sandbox.fails("put no/such/db k v", "there is no folder no/such");
    sandbox.fails("put db k v --keyspace=", "keyspace");
    #[cfg(unix)]
    sandbox.fails(&format!("put db {} v", "k".repeat(65_536)), "the key is too long");
    assert!(sandbox.files().is_empty());
}

#[test]
fn a_key_that_needs_the_programs_own_merge_operator_is_an_error_and_is_kept() {
    use fusekv::{Append, Db, KeyspaceOptions, MergeError, MergeOperator, Options};

    #[derive(Debug)]
    struct Own;
    impl MergeOperator for Own {
        fn name(&self) -> &str {
            "own"
        }

        fn merge(
            &self,
            key: &[u8],
            value: Option<&[u8]>,
            operands: &[&[u8]],
        ) -> Result<Vec<u8>, MergeError> {
            Append.merge(key, value, operands)
        }
    }
    let (sandbox, own) = (Sandbox::new(), std::sync::Arc::new(Own));
    let options =
        Options::default().default_keyspace(KeyspaceOptions::default().merge_operator(own));
    let open = || Db::open(sandbox.path("db"), options.clone()).unwrap();
    open().merge("merged", "a").unwrap();
    for line in ["put db plain v", "compact db", "verify db", "get db plain"] {
        sandbox.ok(line);
    }
    for line in ["get db merged", "scan db"] {
        sandbox.fails(line, "needs the merge operator \"own\"");
    }
    assert_eq!(open().get("merged").unwrap().unwrap(), "a");
}

#[test]
fn expiry_and_merges_show_in_stats_and_tables_and_export_warns_that_it_drops_expiry() {
    use fusekv::{Append, Db, KeyspaceOptions, Options};

    let keyspace = KeyspaceOptions::default().merge_operator(std::sync::Arc::new(Append));
    let keyspace = keyspace.ttl(std::time::Duration::from_secs(3600));
    let sandbox = Sandbox::new();
    let db = Db::open(sandbox.path("db"), Options::default().default_keyspace(keyspace)).unwrap();
    db.merge("k", "v").and_then(|()| db.flush()).and_then(|()| db.close()).unwrap();
    assert!(sandbox.ok("stats db").contains("append, time to live 3600 s"));
    assert_eq!(sandbox.json("stats db --json")["keyspaces"][0]["ttl_seconds"], 3600.0);
    let table = sandbox.ok(&format!("table {}", sandbox.tables("db")[0]));
    assert!(table.lines().any(|line| line.starts_with("merge operands") && line.ends_with(" 1")));
    assert!(sandbox.warns("export db", "entries that expire").contains("k,v"));
}
