//! `benches/run reads`: all the disk reads of fusekv, RocksDB and fjall, at equal memory.

mod adapting;
mod lab;
mod report;
mod results;
mod row;
mod search;
mod settings;
mod twitter;
mod worker;
mod workload;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use fusekv_benches::{CommonArgs, name};

use crate::adapting::{Burst, Switches};
use crate::lab::Lab;
use crate::results::Results;
use crate::row::{Row, Tree};
use crate::settings::Contender;

/// Counts all disk reads at equal measured memory. Each outcome is stored under --out. A peer's
/// is measured only if it is not there, and fusekv's always.
#[derive(Debug, Parser)]
#[command(
    name = "benches/run reads",
    after_help = "To measure fusekv again in two rows, beside the peers' stored outcomes:\n  \
                  benches/run reads --only fusekv,zipf,tight-hits"
)]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// Rows, contenders and sections, each of which defaults to all. Any other name lists them
    #[arg(long, value_name = "a,b", value_delimiter = ',')]
    only: Vec<String>,
    /// twitter_cluster52_10m.csv.zst, which two rows need; see docs/benchmarks/reads.md
    #[arg(long, value_name = "FILE")]
    twitter: Option<PathBuf>,
    /// Where the stores go. The peers' stay there for the next run [default: under --out]
    #[arg(long, value_name = "DIR")]
    stores: Option<PathBuf>,
    #[arg(long, hide = true)]
    worker: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Section {
    /// Measures the contenders in each row, and prints all stored outcomes
    Compare,
    /// Prints the stored outcomes, and measures nothing
    Report,
    Switches,
    Burst,
}

/// Takes the names of `all` out of `only`, and returns those that were named, or else all.
fn choose<T: Clone>(only: &mut Vec<String>, all: &[T], name: impl Fn(&T) -> String) -> Vec<T> {
    let named: Vec<T> = all.iter().filter(|item| only.contains(&name(item))).cloned().collect();
    only.retain(|word| named.iter().all(|item| name(item) != *word));
    if named.is_empty() { all.to_vec() } else { named }
}

fn main() -> Result<()> {
    let Args { common, mut only, twitter, stores, worker } = Args::parse();
    if let Some(job) = &worker {
        return worker::serve(job);
    }
    let all_rows = row::all(common.quick);
    let is_narrowed = !only.is_empty();
    let mut rows = choose(&mut only, &all_rows, |row| row.name.clone());
    let contenders = choose(&mut only, Contender::value_variants(), name);
    // Who names only rows or contenders means the comparison.
    if is_narrowed && only.is_empty() {
        only.push(name(&Section::Compare));
    }
    let sections = choose(&mut only, Section::value_variants(), name);
    ensure!(
        only.is_empty(),
        "--only does not know {only:?}. Rows: {:?}. Contenders: {:?}. Sections: {:?}.",
        Vec::from_iter(all_rows.iter().map(|row| &row.name)),
        Vec::from_iter(Contender::value_variants().iter().map(name)),
        Vec::from_iter(Section::value_variants().iter().map(name)),
    );

    let part = common.pick("reads-quick", "reads");
    let results = Results::open(common.output(part)?)?;
    let stores = stores.unwrap_or_else(|| common.out.join("reads-stores"));
    let lab = Lab::new(stores, twitter.as_deref())?;
    let can_run = |row: &Row| lab.has_trace() || !row.phase.workload.needs_trace();
    for row in rows.extract_if(.., |row| !can_run(row)) {
        println!("The row {} is left out: it needs --twitter.", row.name);
    }

    if sections.contains(&Section::Compare) {
        compare(&lab, &rows, &contenders, &results)?;
    }
    if sections.contains(&Section::Compare) || sections.contains(&Section::Report) {
        report::print(&rows, &results)?;
    }
    if sections.contains(&Section::Switches) {
        let shares_store = |row: &&Row| row.data == all_rows[0].data && can_run(row);
        let sources: Vec<&Row> = all_rows.iter().filter(shares_store).collect();
        let mut switches = Vec::new();
        for row in rows.iter().filter(shares_store) {
            eprintln!("switches to {}", row.name);
            switches.push(Switches::measure(&lab, row, &sources, common.quick)?);
        }
        let table = Switches::table(&switches, &sources);
        println!("Reads 2M gets after a switch, as multiples of the steady state:\n\n{table}");
        common.write_json(&format!("{part}-switches"), &switches)?;
    }
    if sections.contains(&Section::Burst) {
        let grown = all_rows.iter().find(|row| row.data.tree == Tree::Grown);
        let bursts = Burst::measure_all(&lab, grown.context("no row writes")?, common.quick)?;
        let table = Burst::table(&bursts);
        println!("Peak memory around a burst of writes, as multiples of the limit:\n\n{table}");
        common.write_json(&format!("{part}-burst"), &bursts)?;
    }
    Ok(())
}

fn compare(lab: &Lab, rows: &[Row], contenders: &[Contender], results: &Results) -> Result<()> {
    for row in rows {
        for &contender in contenders {
            if !contender.is_peer() || results.get(row, contender)?.is_none() {
                eprintln!("{}, {}", row.name, name(&contender));
                let start = row.like.as_deref().map(|like| results.best_of(like, contender));
                let start = start.transpose()?.flatten();
                results.put(&search::measure(lab, row, contender, start)?)?;
            }
        }
    }
    Ok(())
}
