//! `benches/run adapters`: fuse filters beside Bloom and Ribbon inside RocksDB.

mod count;
mod time;
mod tree;

use std::collections::BTreeMap;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use fusekv_benches::engine::{FILTER_BITS_PER_KEY, Rocks, Setup, Side, Widths};
use fusekv_benches::{CommonArgs, Ratio, parse_count};
use fusekv_readamp::Shape;
use fusekv_readamp::parts::Workload;
use serde::Serialize;

use tree::Tree;

const SIDES: [&str; 4] = ["Bloom", "Ribbon", "fuse-ring", "fuse-ring, level widths"];
const BLOOM: usize = 0;
const RIBBON: usize = 1;
const FUSE: usize = 2;
const BY_LEVEL: usize = 3;
/// Room for the five bytes that end each of our filter blocks.
const TRAILER_BITS_PER_KEY: f64 = 0.002;
/// A key and its value in a data block, near enough.
const ENTRY_BYTES: u64 = 126;
const SEED: u64 = 1;

/// Measures our filters inside RocksDB
#[derive(Parser)]
#[command(name = "benches/run adapters")]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// The sections to run [default: all]
    #[arg(long, alias = "part", value_delimiter = ',')]
    only: Vec<Section>,
    /// The shapes of the fixed trees
    #[arg(long, alias = "shape", value_delimiter = ',', default_value = "settled,busy")]
    shapes: Vec<Shape>,
    /// The keys in a tree [default: 5M]
    #[arg(long, value_parser = parse_count)]
    keys: Option<u64>,
    /// The size of a table, and of a memtable in the grown trees
    #[arg(long, value_name = "MIB", default_value = "8", value_parser = clap::value_parser!(u16).range(1..))]
    table_mib: u16,
    /// The wasted reads to count in each row [default: 20k]
    #[arg(long, value_parser = parse_count)]
    reads: Option<u64>,
    /// The timed rounds [default: 21 of gets, 5 of loads]
    #[arg(long, value_parser = parse_count)]
    rounds: Option<u64>,
    /// The gets in each round
    #[arg(long, value_parser = parse_count, default_value = "50k")]
    gets: u64,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// Wasted reads on equal trees
    Reads,
    /// The time of gets of absent keys
    Gets,
    /// The time to write, flush and compact the first shape
    Load,
    /// Wasted reads on the trees that RocksDB grows
    Grown,
}

#[derive(Default, Serialize)]
struct Report {
    reads: BTreeMap<String, Vec<count::Row>>,
    times: BTreeMap<String, Vec<time::Row>>,
}

impl Args {
    fn runs(&self, section: Section) -> bool {
        self.only.is_empty() || self.only.contains(&section)
    }

    fn keys(&self) -> u64 {
        self.keys.unwrap_or(self.common.pick(100_000, 5_000_000))
    }

    fn reads(&self) -> u64 {
        self.reads.unwrap_or(self.common.pick(300, 20_000))
    }

    fn rounds(&self, quick: u64, full: u64) -> u64 {
        self.rounds.unwrap_or(self.common.pick(quick, full))
    }

    fn table_bytes(&self) -> u64 {
        u64::from(self.table_mib) << 20
    }

    fn setup(&self, side: Side, setting: f64) -> Setup {
        Setup { table_bytes: Some(self.table_bytes()), ..Setup::counting(side, setting) }
    }

    /// Ribbon at the setting that really takes `bits` per key in a run of `keys`.
    fn ribbon(&self, keys: u64, bits: f64) -> Result<Setup> {
        let setting = Rocks::ribbon_setting(keys.min(self.table_bytes() / ENTRY_BYTES), bits)?;
        Ok(self.setup(Side::RocksdbRibbon, setting))
    }

    /// One for each of [`SIDES`]. Neither peer takes less memory than ours.
    fn setups(&self) -> Result<[Setup; 4]> {
        let ours = self.setup(Side::Rocksdb, FILTER_BITS_PER_KEY - TRAILER_BITS_PER_KEY);
        Ok([
            self.setup(Side::RocksdbBloom, FILTER_BITS_PER_KEY),
            self.ribbon(self.keys(), FILTER_BITS_PER_KEY)?,
            Setup { fuse_widths: Some(Widths::Equal), ..ours },
            Setup { fuse_widths: Some(Widths::ByLevel), ..ours },
        ])
    }
}

fn main() -> Result<()> {
    let args = Args::parse();
    let (setups, keys, mut report) = (args.setups()?, args.keys(), Report::default());
    println!(
        "{keys} keys of 16 bytes, 100-byte values, {} MiB tables of 4 KiB blocks, no compression \
         or block cache; filters and indexes in memory",
        args.table_mib
    );
    for (index, &shape) in args.shapes.iter().enumerate() {
        let workload = &Workload::generated(keys as usize, shape, SEED)?;
        let load = |side: usize| Tree::fixed(workload, |_| setups[side]);
        println!("\nThe {shape} tree");
        if args.runs(Section::Reads) || args.runs(Section::Gets) {
            let trees = (0..SIDES.len()).map(load).collect::<Result<Vec<_>>>()?;
            if args.runs(Section::Gets) {
                let rows = time::absent_gets(&trees, args.rounds(3, 21), args.gets)?;
                report.times.insert(format!("get, {shape}"), rows);
            }
            if args.runs(Section::Reads) {
                report.reads.insert(shape.to_string(), on_equal_trees(&args, workload, &trees)?);
            }
        }
        // The shapes differ too little in the work of loading to time each.
        if args.runs(Section::Load) && index == 0 {
            let rows = time::compare("key loaded", args.rounds(2, 5), keys, |side, _| load(side))?;
            report.times.insert("load".to_owned(), rows);
        }
    }
    if args.runs(Section::Grown) {
        println!("\nThe trees that RocksDB grows");
        let workload = &Workload::generated(keys as usize, Shape::Settled, SEED)?;
        let row = |(name, setup)| {
            let tree = Tree::grown(workload, setup)?;
            count::Row::measure(name, &tree, workload, args.reads().div_ceil(20))
        };
        let rows = SIDES.into_iter().zip(setups).map(row).collect::<Result<Vec<_>>>()?;
        count::Row::print(&rows);
        report.reads.insert("grown".to_owned(), rows);
    }
    args.common.write_json("adapters", &report)
}

/// Every side on the same runs, and Ribbon given our level widths by hand.
fn on_equal_trees(args: &Args, workload: &Workload, trees: &[Tree]) -> Result<Vec<count::Row>> {
    let widths = workload.run_sizes().into_iter().zip(&trees[BY_LEVEL].run_bits);
    let by_hand = widths.map(|(keys, &bits)| args.ribbon(keys as u64, bits));
    let by_hand = by_hand.collect::<Result<Vec<_>>>()?;
    let by_hand = Tree::fixed(workload, |run| by_hand[run])?;
    let sides = SIDES.into_iter().zip(trees).chain([("Ribbon, the same widths", &by_hand)]);
    let rows = sides.map(|(name, tree)| count::Row::measure(name, tree, workload, args.reads()));
    let rows = rows.collect::<Result<Vec<_>>>()?;
    count::Row::print(&rows);
    Ratio::print(&[(BLOOM, FUSE), (RIBBON, FUSE), (RIBBON, BY_LEVEL)].map(|(peer, ours)| {
        let name = format!("reads of {} over those of {}", SIDES[peer], SIDES[ours]);
        Ratio::new(name, rows[peer].wasted.times(rows[ours].wasted))
    }));
    Ok(rows)
}
