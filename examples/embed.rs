//! Embeds the store: writes, reads, a batch, a snapshot, a scan, and what the filters saved.
//!
//! `cargo run --example embed`

use fusekv::{Db, FilterBudget, KeyspaceOptions, Options, WriteBatch, WriteOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let options = || Options::default().filter_budget(FilterBudget::BitsPerKey(10.0));
    let db = Db::open(dir.path(), options())?;

    // A write that has returned survives the death of the process.
    db.put("greeting", "hello")?;
    assert_eq!(db.get("greeting")?.as_deref(), Some(&b"hello"[..]));

    // A batch is atomic, across keyspaces too. A synced one also survives power loss.
    let users = db.keyspace("users", KeyspaceOptions::default())?;
    let mut batch = WriteBatch::new();
    for id in 0..20_000 {
        batch.put(&users, format!("eu/{id:05}"), format!("user {id}"));
    }
    batch.delete(&db, "greeting");
    db.write_with(&batch, WriteOptions::default().sync(true))?;

    // A snapshot does not see later writes.
    let snapshot = db.snapshot();
    users.delete("eu/19999")?;
    assert!(users.at(&snapshot).contains_key("eu/19999")?);
    assert!(!users.contains_key("eu/19999")?);

    println!("The last three users:");
    for entry in users.prefix("eu/").rev().take(3) {
        let (key, value) = entry?;
        println!("  {} = {}", key.escape_ascii(), value.escape_ascii());
    }

    // A flush writes the memtables as tables, each with a filter of its keys.
    db.flush()?;
    db.close()?;

    let db = Db::open(dir.path(), options())?;
    let users = db.open_keyspace("users")?;
    for id in 0..10_000 {
        assert_eq!(users.get(format!("eu/{id:05}-absent"))?, None);
    }
    let stats = db.stats();
    let blocks_read: u64 = stats.levels.iter().map(|level| level.blocks_read).sum();
    println!(
        "10000 lookups of absent keys read {blocks_read} blocks, thanks to {} bytes of filters.",
        stats.filter_memory_bytes
    );
    Ok(db.close()?)
}
