//! The `fusekv-rocksdb` command.
#![cfg(test)]

mod accuracy;
mod advise;
mod copy;
#[expect(unsafe_code, reason = "RocksDB's C interface")]
mod raw;
mod shapes;

use std::ffi::OsStr;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

fn run(command: &str, database: &Path, arguments: &[&dyn AsRef<OsStr>]) -> Output {
    let mut program = Command::new(env!("CARGO_BIN_EXE_fusekv-rocksdb"));
    program.arg(command).arg(database).args(arguments).output().unwrap()
}

#[track_caller]
fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn refusal(output: Output) -> String {
    assert_eq!(output.status.code(), Some(2));
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn advice(database: &Path, arguments: &[&dyn AsRef<OsStr>]) -> Value {
    let arguments = [arguments, &[&"--json"]].concat();
    serde_json::from_str(&printed(run("advise", database, &arguments))).unwrap()
}
