//! `copy`, whose work the tests of `copy_database` cover.

use rocksdb::{DB, Options};

use crate::{printed, refusal, run};

#[test]
fn it_names_the_flag_that_a_built_in_merge_operator_needs() {
    let folder = tempfile::tempdir().unwrap();
    let (source, dest) = (folder.path().join("source"), folder.path().join("dest"));
    let settings = "create_if_missing=true;merge_operator=max";
    let db = DB::open(&Options::default().get_options_from_string(settings).unwrap(), &source);
    ["b", "a"].iter().for_each(|operand| db.as_ref().unwrap().merge("key", operand).unwrap());
    drop(db);

    let message = refusal(run("copy", &source, &[&dest]));
    assert!(message.contains("--built-in-merge-operator 'default=MaxOperator'"), "{message}");
    let copied =
        run("copy", &source, &[&dest, &"--built-in-merge-operator", &"default=MaxOperator"]);
    assert_eq!(printed(copied), "default: 1 entries, 4 bytes, copied and checked\n");
    let store = fusekv::Db::open(&dest, fusekv::Options::default()).unwrap();
    assert_eq!(store.get("key").unwrap().as_deref(), Some(&b"b"[..]));
}
