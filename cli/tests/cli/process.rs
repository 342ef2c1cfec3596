//! Help, completions and the standard streams.

use crate::sandbox::{Ran, Sandbox};

/// The commands that a help page lists.
fn listed_commands(help: &str) -> Vec<&str> {
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = lines.map_while(|line| line.split_whitespace().next());
    names.filter(|name| *name != "help").collect()
}

#[test]
fn the_help_of_every_command_has_an_example() {
    let sandbox = Sandbox::new();
    let mut pending = vec![String::new()];
    let mut pages = 0;
    while let Some(command) = pending.pop() {
        let help = sandbox.ok(&format!("{command} --help"));
        let (_, examples) = help.split_once("Example").unwrap();
        assert!(examples.contains(&format!("fusekv{command} ")), "{help}");
        pending.extend(listed_commands(&help).iter().map(|name| format!("{command} {name}")));
        pages += 1;
    }
    assert_eq!(pages, 20);
}

#[test]
fn completions_know_the_commands_and_flags() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = sandbox.ok(&format!("completions {shell}"));
        assert!(script.contains("salvage") && script.contains("keys-from"), "{shell}");
    }
}

#[test]
fn wrong_usage_exits_with_2() {
    let sandbox = Sandbox::new();
    for line in ["", "frobnicate", "get db", "get db k --keys-from file", "filter"] {
        sandbox.fails(line, "Usage");
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::new();
    sandbox.load(20_000);
    for line in [
        "scan db",
        "export db",
        "export db --format jsonl",
        "stats db --json",
        "completions bash",
        "get db key000001",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = Ran::of(sandbox.command(line).stdout(writer).spawn().unwrap());
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{line}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_export_to_a_full_disk_fails() {
    let sandbox = Sandbox::new();
    sandbox.load(1);
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = Ran::of(sandbox.command("export db").stdout(full).spawn().unwrap());
    assert!(ran.code == Some(2) && ran.stderr.contains("No space left"), "{ran:?}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_memtable_larger_than_the_address_space_is_an_error() {
    let sandbox = Sandbox::new();
    let script = "ulimit -v 1500000; exec \"$0\" put db k v --memtable 2G";
    let mut shell = sandbox.program("sh", "-c");
    let ran = Ran::of(shell.args([script, env!("CARGO_BIN_EXE_fusekv")]).spawn().unwrap());
    assert!(ran.code == Some(2) && ran.stderr.contains("out of memory"), "{ran:?}");
    sandbox.ok("put db k v");
}
