//! Writes and checks a store whose contents follow from its number of steps. It is compiled against
//! every release and against today's crates, so it may use only what the first release has.
//!
//! ```text
//! workload write DIR closed|logged|endless    takes further steps, and prints the count after each
//! workload check DIR STEPS                    opens the store read-only and compares all of it
//! ```
//!
//! `closed` flushes and closes the store. `logged` exits with writes that are only in the log.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use fusekv::filter::policy_by_name;
use fusekv::table::TableWriter;
use fusekv::{Compression, Db, FixedPrefix, Keyspace, KeyspaceOptions, Options, WriteBatch};

const KEYSPACES: [&str; 4] = ["default", "prefixed", "bloom", "uncompressed"];
/// Holds the number of steps, which each step's batch sets.
const PROGRESS: &str = "progress";
const STEPS_PER_RUN: u64 = 600;
const KEYS: u64 = 3000;
const PREFIX_BYTES: usize = 3;

type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

enum Write {
    Put(String, String),
    Delete(String),
    DeleteRange(String, String),
}

fn key(number: u64) -> String {
    format!("{:02}/{number:04}", number / 100)
}

/// The batch of a step, with the index of each write's keyspace.
fn writes(step: u64) -> impl Iterator<Item = (usize, Write)> {
    (8 * step..8 * step + 8).map(|serial| {
        let random = (serial + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 24;
        let number = random % KEYS;
        let write = match serial % 101 {
            0 => Write::DeleteRange(key(number), key(number + 40)),
            1..15 => Write::Delete(key(number)),
            repeats => Write::Put(key(number), format!("{serial} ").repeat(repeats as usize / 4)),
        };
        ((random / KEYS) as usize % KEYSPACES.len(), write)
    })
}

/// What is ingested into the default keyspace before a step's batch.
fn ingested(step: u64) -> Entries {
    let numbers = (step % 7..KEYS).step_by(29).filter(|_| step % 250 == 100);
    numbers.map(|number| (key(number).into(), format!("ingested {step}").into())).collect()
}

fn expected(steps: u64) -> [Entries; KEYSPACES.len()] {
    let mut keyspaces = KEYSPACES.map(|_| Entries::new());
    for step in 0..steps {
        keyspaces[0].extend(ingested(step));
        for (index, write) in writes(step) {
            let entries = &mut keyspaces[index];
            match write {
                Write::Put(key, value) => drop(entries.insert(key.into(), value.into())),
                Write::Delete(key) => drop(entries.remove(key.as_bytes())),
                Write::DeleteRange(start, end) => {
                    entries.extract_if(start.into_bytes()..end.into(), |_, _| true).for_each(drop);
                }
            }
        }
    }
    keyspaces
}

fn steps_taken(progress: &Keyspace) -> Result<u64> {
    progress.get("steps")?.map_or(Ok(0), |text| Ok(str::from_utf8(&text)?.parse()?))
}

fn open_keyspace(db: &Db, name: &str) -> fusekv::Result<Keyspace> {
    let mut options = KeyspaceOptions::default().table_size(64 << 10);
    if let Some(policy) = policy_by_name(name) {
        options = options.filter_policy(policy);
    }
    let options = match name {
        "prefixed" => options.prefix_extractor(Arc::new(FixedPrefix::new(PREFIX_BYTES))),
        "uncompressed" => options.compression(Compression::None),
        _ => options,
    };
    db.keyspace(name, options)
}

fn ingest(keyspace: &Keyspace, entries: &Entries) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("table.sst");
    let mut table = TableWriter::create(&path, &keyspace.table_options())?;
    entries.iter().try_for_each(|(key, value)| table.put(key, value))?;
    table.finish()?;
    Ok(keyspace.ingest([path])?)
}

/// A release that has scan filters stores them in its tables and its manifest from here on.
fn teach_a_scan_shape(db: &Db) -> Result<()> {
    db.flush()?;
    for number in (0..KEYS).step_by(2) {
        ensure!(db.prefix(key(number) + "/").next().is_none(), "a scan finds a key too many");
    }
    Ok(db.settle()?)
}

fn write(dir: &str, ending: &str) -> Result<()> {
    let db = Db::open(dir, Options::default().memtable_size(256 << 10))?;
    let keyspaces = KEYSPACES.iter().map(|name| open_keyspace(&db, name));
    let keyspaces = keyspaces.collect::<fusekv::Result<Vec<_>>>()?;
    let progress = open_keyspace(&db, PROGRESS)?;
    open_keyspace(&db, "dropped")?.put("gone", "")?;
    db.drop_keyspace("dropped")?;

    let first = steps_taken(&progress)?;
    let end = if ending == "endless" { u64::MAX } else { first + STEPS_PER_RUN };
    for step in first..end {
        let entries = ingested(step);
        if !entries.is_empty() {
            ingest(&db, &entries)?;
        }
        let mut batch = WriteBatch::new();
        for (index, write) in writes(step) {
            match write {
                Write::Put(key, value) => batch.put(&keyspaces[index], key, value),
                Write::Delete(key) => batch.delete(&keyspaces[index], key),
                Write::DeleteRange(start, end) => batch.delete_range(&keyspaces[index], start, end),
            };
        }
        db.write(batch.put(&progress, "steps", (step + 1).to_string()))?;
        println!("{}", step + 1);
        match (step - first) % STEPS_PER_RUN {
            150 => teach_a_scan_shape(&db)?,
            200 => db.compact()?,
            300 | 450 => db.flush()?,
            _ => {}
        }
    }
    if ending == "closed" {
        db.flush()?;
        return Ok(db.close()?);
    }
    std::process::exit(0)
}

fn check(dir: &str, acknowledged: u64) -> Result<()> {
    let db = Db::open(dir, Options::default().read_only(true))?;
    let names = db.keyspace_names();
    ensure!(names.len() == KEYSPACES.len() + 1, "the keyspaces are {names:?}");
    // A writer that was killed may have taken one more step, or that step's ingest alone.
    let steps = steps_taken(&db.open_keyspace(PROGRESS)?)?;
    ensure!(
        steps == acknowledged || steps == acknowledged + 1,
        "the store has {steps} steps, but {acknowledged} were acknowledged"
    );
    let mut keyspaces = expected(steps);
    if let Some((key, value)) = ingested(steps).first_key_value()
        && db.get(key)?.as_deref() == Some(value)
    {
        keyspaces[0].extend(ingested(steps));
    }
    for (name, entries) in KEYSPACES.iter().zip(&keyspaces) {
        compare(&db.open_keyspace(name)?, entries)?;
    }
    Ok(())
}

fn compare(keyspace: &Keyspace, expected: &Entries) -> Result<()> {
    let name = keyspace.name();
    ensure!(expected.len() > 100, "the workload leaves little in {name}");
    let found = keyspace.iter().map(|entry| entry.map(|(key, value)| (key.into(), value.into())));
    let found: Vec<(Vec<u8>, Vec<u8>)> = found.collect::<fusekv::Result<_>>()?;
    ensure!(found.iter().map(|(key, value)| (key, value)).eq(expected), "a scan of {name} differs");
    for key in (0..KEYS).map(key) {
        let wanted = expected.get(key.as_bytes()).map(Vec::as_slice);
        ensure!(keyspace.get(&key)?.as_deref() == wanted, "{key} in {name} differs");
    }
    for key in (0..KEYS).step_by(100).map(key) {
        let prefix = &key.as_bytes()[..PREFIX_BYTES];
        let found = keyspace.prefix(prefix).collect::<fusekv::Result<Vec<_>>>()?;
        let wanted = expected.keys().filter(|key| key.starts_with(prefix));
        ensure!(
            found.iter().map(|(key, _)| key).eq(wanted),
            "the keys near {key} in {name} differ"
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["write", dir, ending @ ("closed" | "logged" | "endless")] => write(dir, ending),
        ["check", dir, steps] => check(dir, steps.parse()?),
        _ => bail!("usage: workload write DIR closed|logged|endless | workload check DIR STEPS"),
    }
}
