//! `--memory`, and what `stats` says of memory and reads.

use crate::sandbox::{Sandbox, numbered_rows};

#[test]
fn every_command_that_opens_a_store_takes_a_limit() {
    let sandbox = Sandbox::new();
    sandbox.write("rows.csv", numbered_rows(100));
    for command in [
        "import db rows.csv",
        "put db a b",
        "get db a",
        "delete db a",
        "scan db",
        "export db",
        "stats db",
        "verify db",
        "compact db",
        "checkpoint db copy",
    ] {
        sandbox.fails(&format!("{command} --memory 64"), "give 1MiB or more");
        sandbox.ok(&format!("{command} --memory 2MiB"));
    }
    assert_eq!(sandbox.entries("copy").len(), 100);
    sandbox.fails("get db a --memory 2MiB --cache 8MiB", "limit");
}

#[test]
fn stats_shows_where_memory_is_and_why_the_store_read() {
    let sandbox = Sandbox::new();
    sandbox.load(5_000);
    let stats = sandbox.json("stats db --memory 8MiB --json");
    assert_eq!(stats["memory_limit_bytes"], 8 << 20);
    assert!(stats["memory_bytes"]["filters"].as_u64().unwrap() > 1_000);
    assert_eq!(stats["reads"]["found"]["calls"], 0);
    assert!(stats["reads"]["filter_loads"]["bytes"].as_u64().unwrap() > 1_000);
    assert!(sandbox.json("stats db --json")["memory_limit_bytes"].is_null());
    let text = sandbox.ok("stats db --memory 8MiB");
    assert!(text.contains("with a limit of 8") && text.contains("filter loads"), "{text}");
}
