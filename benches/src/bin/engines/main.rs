//! `benches/run engines`: fusekv, RocksDB, fjall, LMDB and redb on the same work.

mod driver;
mod fio;
mod model;
mod plan;
mod report;
mod results;
mod session;
mod tables;
mod tree;
mod workload;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum, value_parser};
use fusekv_benches::engine::Side;
use fusekv_benches::{CommonArgs, parse_count};

use crate::plan::Plan;
use crate::results::Results;
use crate::tree::{Settings, Tree};
use crate::workload::Workload;

/// Enough to give keys to the smallest run of the busy tree.
const MIN_KEYS: u64 = 10_000;

/// Compares fusekv with its peers. Stores go in the system's temporary folder (TMPDIR).
#[derive(Debug, Parser)]
#[command(
    name = "benches/run engines",
    after_help = "To profile one row, building its store only once:\n  \
                  benches/run engines --engines fusekv --workloads hit --trees settled --threads 1 \
                  --scale 20 --keep stores"
)]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// The keys in a store, of which some trees take a share [default: 5M, or 200k if quick]
    #[arg(long, value_parser = parse_count)]
    keys: Option<u64>,
    /// The rounds in each row; a load is cut into as many slices [default: 5, or 2 if quick]
    #[arg(long, value_parser = value_parser!(u16).range(1..=1000))]
    rounds: Option<u16>,
    /// Multiplies the operations in a round, except in loads [default: 1, or 0.05 if quick]
    #[arg(long)]
    scale: Option<f64>,
    /// The thread counts to try
    #[arg(long, value_delimiter = ',', default_value = "1,2", value_parser = value_parser!(u64).range(1..=64))]
    threads: Vec<u64>,
    /// The engines to run [default: all]
    #[arg(long, value_delimiter = ',')]
    engines: Vec<Side>,
    /// The workloads to run [default: all]
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<Workload>,
    /// The trees to run them on [default: all]
    #[arg(long, value_delimiter = ',')]
    trees: Vec<Tree>,
    #[command(flatten)]
    settings: Settings,
    /// Leave the stores in this folder, and reuse those that are there unless their load is measured
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// Also give each ratio against RocksDB as a share of that in an earlier run's JSON
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    #[arg(long, hide = true)]
    worker: Option<String>,
}

/// The chosen values, or all if none were, each once and in their declared order.
fn chosen<T: ValueEnum + PartialEq>(values: &[T]) -> Vec<T> {
    let all = T::value_variants().iter();
    all.filter(|value| values.is_empty() || values.contains(value)).cloned().collect()
}

fn main() -> Result<()> {
    let args = Args::parse();
    if let Some(store) = &args.worker {
        return session::serve(store);
    }
    let common = &args.common;
    let plan = Plan {
        keys: args.keys.unwrap_or(common.pick(200_000, 5_000_000)),
        rounds: args.rounds.unwrap_or(common.pick(2, 5)).into(),
        scale: args.scale.unwrap_or(common.pick(0.05, 1.0)),
        threads: args.threads,
        engines: chosen(&args.engines),
        trees: chosen(&args.trees),
        workloads: chosen(&args.workloads),
        settings: args.settings,
        keep: args.keep,
    };
    ensure!(plan.keys >= MIN_KEYS, "--keys must be at least {MIN_KEYS}");
    ensure!(plan.scale > 0.0 && plan.scale <= 1000.0, "--scale must be above 0 and at most 1000");
    let baseline = args.baseline.as_deref().map(Results::read).transpose()?;

    println!("{}", report::settings(&plan).join("\n"));
    let start = Instant::now();
    let results = plan.run()?;
    ensure!(!results.rows.is_empty(), "none of these workloads runs on these trees and engines");
    report::publish(&plan, &results, baseline.as_ref(), common)?;
    eprintln!("finished in {:.0?}", start.elapsed());
    Ok(())
}
