//! Wasted reads against filter memory, beside RocksDB and fjall. Every figure is a count.

mod case;
mod engines;
mod lab;
mod measurement;
mod sections;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use fusekv_benches::{CommonArgs, Ratio, parse_count};

use crate::lab::Lab;
use crate::sections::Section;

/// Counts the reads that absent keys cause in fusekv, RocksDB and fjall, at equal filter memory.
///
/// Stores are made in the system's temporary folder (TMPDIR), which needs about 2 GB.
#[derive(Debug, Parser)]
struct Args {
    /// The sections to run [default: all]
    #[arg(value_enum)]
    sections: Vec<Section>,
    /// Generated keys [default: 5M, or 100k with --quick]
    #[arg(long, value_parser = parse_count)]
    keys: Option<u64>,
    /// Decides the keys and the lookups
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The word list, one key per line
    #[arg(long, value_name = "FILE", default_value = "/usr/share/dict/american-english-insane")]
    words: PathBuf,
    /// Keep the rows that an earlier run left in the output folder, and measure only the rest
    #[arg(long)]
    resume: bool,
    #[command(flatten)]
    common: CommonArgs,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let sections = match &args.sections[..] {
        [] => Section::value_variants(),
        chosen => chosen,
    };
    let mut lab = Lab::new(&args)?;
    println!("{}", engines::SETTINGS);
    let mut ratios = Vec::new();
    for section in sections {
        ratios.extend(section.run(&mut lab)?);
    }
    Ratio::print(&ratios);
    let results = serde_json::json!({ "rows": lab.measurements(), "ratios": ratios });
    args.common.write_json("readamp", &results)
}
