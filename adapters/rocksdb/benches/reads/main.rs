//! Fuse filters beside Bloom and Ribbon inside RocksDB. `adapters/bench` runs it.

mod count;
mod tables;
mod time;
mod tree;
#[path = "../../../bench-workload.rs"]
mod workload;

use std::fmt;

use fusekv_rocksdb::FuseConfig;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rocksdb::{DB, ReadOptions};
use tree::Filter;
use workload::{Flags, Key, Keys, Result};

const BITS_PER_KEY: f64 = 10.0;
const PARTS: [&str; 4] = ["equal", "grown", "gets", "load"];
/// A key and its value in a data block, near enough.
const ENTRY_BYTES: u64 = 126;

/// The sizes of one comparison.
#[derive(Clone, Copy)]
struct Plan {
    keys: Keys,
    table_bytes: u64,
    enough_reads: u64,
    /// Set so that it really takes [`BITS_PER_KEY`].
    ribbon: Filter,
}

impl Plan {
    const RIBBON_SIDE: usize = 1;

    fn sides(&self) -> [(&'static str, Filter); 4] {
        let fuse = FuseConfig::default().bits_per_key(BITS_PER_KEY);
        [
            ("Bloom", Filter::Bloom(BITS_PER_KEY)),
            ("Ribbon", self.ribbon),
            ("fuse-ring", Filter::Fuse(fuse)),
            ("fuse-ring, level widths", Filter::Fuse(fuse.level_widths(true))),
        ]
    }

    fn keys_per_table(&self) -> u64 {
        self.table_bytes / ENTRY_BYTES
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} keys, {} MiB tables", self.keys.0, self.table_bytes >> 20)?;
        match self.ribbon {
            Filter::Ribbon(setting) => write!(f, ", Ribbon set to {setting:.2}"),
            _ => Ok(()),
        }
    }
}

fn main() -> Result<()> {
    let flags = Flags::parse(&["part", "shape", "keys", "table-mib", "reads", "gets", "rounds"])?;
    let wanted = |part| flags.allows("part", part);
    if !PARTS.into_iter().any(wanted) {
        return Err(format!("--part is one of {}", PARTS.join(", ")).into());
    }
    let keys = Keys(flags.number("keys", 5_000_000, 100_000)?);
    let table_bytes = flags.number("table-mib", 8, 2)? << 20;
    let plan = Plan {
        keys,
        table_bytes,
        enough_reads: flags.number("reads", 20_000, 300)?,
        ribbon: Filter::ribbon_of(BITS_PER_KEY, keys.0.min(table_bytes / ENTRY_BYTES))?,
    };
    let rounds = flags.number("rounds", 5, 3)? as usize;
    let gets = flags.number("gets", 300_000, 20_000)? as usize;

    println!("RocksDB: {}", tree::SETTINGS);
    for shape in flags.shapes()? {
        if wanted("equal") {
            count::on_equal_trees(&plan, shape)?;
        }
        if wanted("gets") {
            time::absent_gets(&plan, shape, rounds, gets)?;
        }
    }
    if wanted("grown") {
        count::on_grown_trees(&plan)?;
    }
    if wanted("load") {
        time::load(&plan, rounds)?;
    }
    Ok(())
}

fn shuffled(keys: Keys) -> Vec<Key> {
    let mut all: Vec<Key> = (0..keys.0).map(|index| keys.nth(index)).collect();
    all.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(1));
    all
}

/// Gets keys that must be absent.
fn miss(db: &DB, keys: impl Iterator<Item = Key>) -> Result<()> {
    let options = ReadOptions::default();
    for key in keys {
        if db.get_pinned_opt(key, &options)?.is_some() {
            return Err("found an absent key".into());
        }
    }
    Ok(())
}
