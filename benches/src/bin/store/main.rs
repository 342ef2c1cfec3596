//! `benches/run store`: how the store scales with data, threads and history.

mod entries;
mod group_commit;
mod growth;
mod memory;
mod prefixes;
mod readers;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum, value_parser};
use fusekv_benches::{CommonArgs, Ratio, parse_count};
use serde::Serialize;

/// In the order of a run. `Memory` is first because the kernel's peak covers the process's whole life.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Section {
    /// A large store under a memory limit: resident memory, time to open, cost per write
    Memory,
    /// Blocks read by scans of absent prefixes, with and without a prefix filter
    Prefixes,
    /// Synced writes from one thread and from eight
    GroupCommit,
    /// Two reading threads on one store, and on a store each
    Readers,
    /// Workloads whose cost could grow with history, at N and 10N, beside RocksDB
    Growth,
}

/// Measures how the store scales. Stores go in the system's temporary folder (TMPDIR).
#[derive(Debug, Parser)]
#[command(name = "benches/run store")]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// The sections to run [default: all]
    #[arg(long, value_delimiter = ',')]
    sections: Vec<Section>,
    /// The rounds behind each time [default: 5, or 2 if quick]
    #[arg(long, value_parser = value_parser!(u16).range(1..))]
    rounds: Option<u16>,
    /// The keys for `prefixes` and `readers` [default: 2M, or 200k if quick]
    #[arg(long, value_parser = parse_count)]
    keys: Option<u64>,
    /// The entries for `memory` [default: 200M, or 2M if quick]
    #[arg(long, value_parser = parse_count)]
    entries: Option<u64>,
    /// The limit for `memory` [default: 512, or 64 if quick]
    #[arg(long, value_name = "MIB")]
    memory_mib: Option<u16>,
    #[command(flatten)]
    growth: growth::Flags,
    #[arg(long, hide = true)]
    worker: Option<String>,
}

impl Args {
    fn rounds(&self) -> usize {
        self.rounds.unwrap_or(self.common.pick(2, 5)).into()
    }

    fn keys(&self) -> u64 {
        self.keys.unwrap_or(self.common.pick(200_000, 2_000_000))
    }

    fn entries(&self) -> u64 {
        self.entries.unwrap_or(self.common.pick(2_000_000, 200_000_000))
    }
}

/// What a section found.
#[derive(Debug, Serialize)]
struct Outcome {
    figures: serde_json::Value,
    ratios: Vec<Ratio>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    if let Some(trial) = &args.worker {
        return growth::serve(trial);
    }
    ensure!(args.keys().min(args.entries()) >= 10_000, "--keys and --entries must be at least 10k");
    let mut ratios = Vec::new();
    for section in Section::value_variants() {
        if !args.sections.is_empty() && !args.sections.contains(section) {
            continue;
        }
        let (name, run): (_, fn(&Args) -> Result<Outcome>) = match section {
            Section::Memory => ("memory", memory::run),
            Section::Prefixes => ("prefixes", prefixes::run),
            Section::GroupCommit => ("group-commit", group_commit::run),
            Section::Readers => ("readers", readers::run),
            Section::Growth => ("growth", growth::run),
        };
        println!("## {name}\n");
        let outcome = run(&args)?;
        args.common.write_json(&format!("store-{name}"), &outcome)?;
        ratios.extend(outcome.ratios);
    }
    Ratio::print(&ratios);
    Ok(())
}
