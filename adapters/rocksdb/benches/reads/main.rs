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
use tables::filter_bytes;
use tree::{Filter, Tree};
use workload::{Flags, Key, Keys, Result, Shape};

const BITS_PER_KEY: f64 = 10.0;
/// Room for the five bytes that end each of our filter blocks.
const TRAILER_BITS_PER_KEY: f64 = 0.002;
const PARTS: [&str; 4] = ["reads", "gets", "load", "grown"];
const SIDES: [&str; 4] = ["Bloom", "Ribbon", "fuse-ring", "fuse-ring, level widths"];
const RIBBON_SIDE: usize = 1;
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
    /// One for each of [`SIDES`].
    fn filters(&self, fuse_bits: f64) -> [Filter; 4] {
        let fuse = FuseConfig::default().bits_per_key(fuse_bits);
        let by_level = fuse.level_widths(true);
        [Filter::Bloom(BITS_PER_KEY), self.ribbon, Filter::Fuse(fuse), Filter::Fuse(by_level)]
    }

    /// One for each of [`SIDES`]. Ours get no more memory than either peer really took.
    fn equal_trees(&self, shape: Shape) -> Result<[Tree; 4]> {
        let build = |filter| Tree::with_shape(self.keys, shape, self.table_bytes, |_| filter);
        let [bloom, ribbon, ..] = self.filters(BITS_PER_KEY);
        let (bloom, ribbon) = (build(bloom)?, build(ribbon)?);
        let peer_bytes = filter_bytes(&bloom.db)?.min(filter_bytes(&ribbon.db)?);
        let bits = BITS_PER_KEY.min(self.keys.bits_each(peer_bytes)) - TRAILER_BITS_PER_KEY;
        let [.., equal, by_level] = self.filters(bits);
        Ok([bloom, ribbon, build(equal)?, build(by_level)?])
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
    let get_rounds = flags.number("rounds", 21, 3)? as usize;
    let load_rounds = flags.number("rounds", 5, 3)? as usize;
    let grown_rounds = flags.number("rounds", 1, 1)? as usize;
    let gets = flags.number("gets", 50_000, 10_000)? as usize;

    println!("RocksDB: {}", tree::SETTINGS);
    if wanted("reads") || wanted("gets") {
        for shape in flags.shapes()? {
            println!("\nRocksDB, {} tree, {plan}", shape.name);
            let trees = plan.equal_trees(shape)?;
            if wanted("gets") {
                time::absent_gets(&trees, get_rounds, gets)?;
            }
            if wanted("reads") {
                count::on_equal_trees(&plan, shape, &trees)?;
            }
        }
    }
    // The shapes differ too little in the work of loading to time both.
    if let (true, Some(shape)) = (wanted("load"), flags.shapes()?.first()) {
        println!("\nRocksDB, {} tree, {plan}", shape.name);
        time::load_of_equal_trees(&plan, *shape, load_rounds)?;
    }
    if wanted("grown") {
        println!("\nRocksDB, its own trees, {plan}");
        count::on_grown_trees(&plan, &time::load_in_random_order(&plan, grown_rounds)?)?;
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
