//! What failed, interrupted and read-only commands leave behind: nothing.

use fusekv::{Db, Options};

use crate::sandbox::{Sandbox, numbered_rows};

#[test]
fn a_failed_import_changes_no_byte() {
    let sandbox = Sandbox::new();
    sandbox.ok("put db key000001 old");
    std::fs::create_dir(sandbox.path("empty")).unwrap();
    sandbox.write("file", numbered_rows(20_000) + "lonely\n");
    let before = sandbox.files();
    for target in ["db", "db --keyspace new --filter bloom", "empty", "new"] {
        sandbox.fails(&format!("import {target} file --memtable 64K"), "line 20002");
        assert!(sandbox.files() == before, "{target}");
    }
}

#[test]
fn commands_that_read_change_no_byte() {
    let sandbox = Sandbox::new();
    sandbox.load(100);
    sandbox.ok("put db only-in-the-log v");
    let table = format!("table {}", sandbox.tables("db")[0]);
    let before = sandbox.files();
    for line in ["get db only-in-the-log", "scan db", "export db", "stats db", "verify db", &table]
    {
        sandbox.ok(line);
        assert!(sandbox.files() == before, "{line}");
    }
}

#[test]
fn a_mistyped_path_creates_no_store() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("empty")).unwrap();
    let before = sandbox.files();
    for line in [
        "get @ k",
        "delete @ k",
        "scan @",
        "export @",
        "stats @",
        "table @",
        "verify @",
        "compact @",
        "checkpoint @ copy",
        "salvage @ copy",
    ] {
        for path in ["typo", "empty"] {
            sandbox.fails(&line.replace('@', path), path);
            assert_eq!(sandbox.files(), before, "{line}");
        }
    }
}

#[test]
fn nothing_is_created_under_the_name_of_stdout() {
    let sandbox = Sandbox::new();
    sandbox.load(1);
    sandbox.write("file", numbered_rows(1));
    let before = sandbox.files();
    for line in
        ["filter build file -", "import - file", "put - k v", "checkpoint db -", "salvage db -"]
    {
        sandbox.fails(line, "give a path");
        assert!(sandbox.files() == before, "{line}");
    }
    sandbox.ok("filter build file ./-");
}

#[test]
fn a_folder_of_other_files_is_not_made_a_store() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("photos")).unwrap();
    sandbox.write("photos/cat.csv", "key,value\na,b\n");
    let before = sandbox.files();
    sandbox.fails("put photos k v", "photos");
    sandbox.fails("import photos photos/cat.csv", "photos");
    sandbox.fails("import photos/cat.csv photos/cat.csv", "cat.csv");
    assert_eq!(sandbox.files(), before);
}

#[test]
fn a_store_in_use_can_be_read_and_not_written() {
    let sandbox = Sandbox::new();
    let writer = Db::open(sandbox.path("db"), Options::default()).unwrap();
    writer.put("k", "v").unwrap();
    let before = sandbox.files();
    for line in ["put db k v", "checkpoint db copy", "import db -"] {
        sandbox.fails(line, "in use");
    }
    let read = ["get db k", "scan db", "export db --format tsv"].map(|line| sandbox.ok(line));
    assert_eq!(read, ["v\n", "k\tv\n", "key\tvalue\nk\tv\n"]);
    assert_eq!(sandbox.json("stats db --json")["entries"], 1);
    assert_eq!(sandbox.files(), before);
}

#[cfg(unix)]
mod signals {
    use std::io::Write;
    use std::os::unix::process::ExitStatusExt;
    use std::process::Child;

    use super::*;

    fn send(sandbox: &Sandbox, signal: i32, child: &Child) {
        let kill = format!("kill -{signal} {}", child.id());
        assert!(sandbox.program("sh", "-c").arg(kill).status().unwrap().success());
    }

    #[test]
    fn an_interrupted_import_leaves_nothing_even_though_its_input_ends() {
        let sandbox = Sandbox::new();
        sandbox.ok("put db k v");
        let before = sandbox.files();
        for (target, signal) in [("db", 2), ("db --keyspace new", 15), ("new", 2)] {
            let mut child =
                sandbox.command(&format!("import {target} - --memtable 64K")).spawn().unwrap();
            // More than a pipe holds, so the import is under way when this returns.
            child.stdin.as_mut().unwrap().write_all(numbered_rows(30_000).as_bytes()).unwrap();
            send(&sandbox, signal, &child);
            assert_eq!(child.wait().unwrap().signal(), Some(signal));
            assert!(sandbox.files() == before, "{target}");
        }
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_hangup_leaves_nothing_unless_it_is_ignored_as_under_nohup() {
        let sandbox = Sandbox::new();
        let hang_up = |disposition: &str| {
            let mut env = sandbox.program("env", disposition);
            env.args([env!("CARGO_BIN_EXE_fusekv"), "import", "db", "-"]);
            let mut child = env.spawn().unwrap();
            child.stdin.as_mut().unwrap().write_all(numbered_rows(30_000).as_bytes()).unwrap();
            send(&sandbox, 1, &child);
            child.wait().unwrap()
        };
        assert_eq!(hang_up("--default-signal=HUP").signal(), Some(1));
        assert!(sandbox.files().is_empty());
        assert!(hang_up("--ignore-signal=HUP").success());
        assert_eq!(sandbox.entries("db").len(), 30_000);
    }

    #[test]
    fn ctrl_c_removes_the_temporary_stores_of_readamp() {
        let sandbox = Sandbox::new();
        let mut child = sandbox.command("readamp --keys 300000").spawn().unwrap();
        while !sandbox.files().keys().any(|path| path.ends_with("MANIFEST")) {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        send(&sandbox, 2, &child);
        assert_eq!(child.wait().unwrap().signal(), Some(2));
        assert!(sandbox.files().is_empty());
    }

    #[test]
    fn an_import_that_runs_out_of_room_changes_no_byte() {
        let sandbox = Sandbox::new();
        sandbox.ok("put db k v");
        sandbox.write("file", numbered_rows(50_000));
        let before = sandbox.files();
        for target in ["db --keyspace new", "new"] {
            let script = format!("trap '' XFSZ; ulimit -f 64; exec \"$0\" import {target} file");
            let mut shell = sandbox.program("sh", "-c");
            let output = shell.arg(script).arg(env!("CARGO_BIN_EXE_fusekv")).output().unwrap();
            assert_eq!(output.status.code(), Some(2), "{output:?}");
            assert!(sandbox.files() == before, "{target}");
        }
    }
}
