//! The experiments of "Binary Fuse Filters: Fast and Smaller Than Xor Filters", by Graf and Lemire.

mod contenders;
mod cores;
mod measure;
mod published;
#[path = "../filters/ribbon.rs"]
mod ribbon;

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};
use fusekv_benches::{
    Axis, CommonArgs, LinePlot, Series, Table, format_count, parse_count, three_digits,
};
use serde::Serialize;

use measure::{Effort, Row};

const MIN_KEYS: u64 = 1_000;
/// Above this, one build of each filter takes minutes in all.
const MAX_KEYS_TO_REBUILD: usize = 10_000_000;

/// Repeats the experiments of the binary fuse paper, with its figures beside ours
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// The sections to run [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Section>,
    /// The largest set of keys [default: 100M, which takes 15 GiB of memory]
    #[arg(long, value_parser = parse_count)]
    keys: Option<u64>,
    /// Timed builds of each filter [default: 5, or 1 above 10M keys]
    #[arg(long, value_parser = parse_count)]
    build_rounds: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// Xor and fuse filters, from 1,000 keys up
    Sizes,
    /// Every filter, on the largest set
    Families,
    /// Builds and queries on two cores, from 1M keys up
    Cores,
}

impl Args {
    fn runs(&self, section: Section) -> bool {
        self.only.is_empty() || self.only.contains(&section)
    }

    fn effort(&self, keys: usize) -> Effort {
        let is_large = keys > MAX_KEYS_TO_REBUILD;
        let rounds = self.common.pick(1, 5);
        Effort {
            build_rounds: self
                .build_rounds
                .map_or(if is_large { 1 } else { rounds }, |count| count as usize),
            query_rounds: rounds,
            queries: self.common.pick(200_000, if is_large { 5_000_000 } else { 2_000_000 }),
            min_build_time: Duration::from_millis(self.common.pick(5, 100)),
        }
    }
}

#[derive(Default, Serialize)]
struct Report {
    sizes: Vec<Row>,
    families: Vec<Row>,
    cores: Vec<cores::Row>,
    published: Vec<published::Claim>,
}

/// A quantity of a row, the stem of its plot's file, and its label.
type Quantity = (fn(&Row) -> f64, &'static str, &'static str);

const BITS_PER_KEY: Quantity = (|row| row.bits_per_key, "space", "bits per key");
const OVERHEAD: Quantity = (|row| row.overhead_percent, "space", "% over the bound");
const BUILD: Quantity = (|row| row.build_ns.median, "build", "build, ns per key");
const QUERY: Quantity = (|row| row.query_ns.median, "query", "query, ns");

fn main() -> Result<()> {
    let args = Args::parse();
    let most = args.keys.unwrap_or(args.common.pick(100_000, 100_000_000));
    ensure!(most >= MIN_KEYS, "--keys must be at least {MIN_KEYS}");
    let mut report = Report::default();
    if args.runs(Section::Families) {
        report.families = measure_families(&args, most as usize)?;
        report.published = published::compare(&report.families);
        println!("Beside the paper\n\n{}", published::table(&report.published));
    }
    if args.runs(Section::Sizes) {
        report.sizes = measure_sizes(&args, most as usize, &report.families)?;
    }
    if args.runs(Section::Cores) {
        let sizes = [1_000_000, 10_000_000].into_iter().filter(|&keys| keys < most).chain([most]);
        for keys in sizes.map(|keys| keys as usize) {
            report.cores.extend(cores::measure(keys, args.effort(keys))?);
        }
        println!("8-bit fingerprints, ns for each key\n\n{}", cores::table(&report.cores));
    }
    args.common.write_json("paper", &report)
}

fn measure_families(args: &Args, keys: usize) -> Result<Vec<Row>> {
    let rows = measure::measure(&contenders::all(), keys, args.effort(keys))?;
    println!("Every filter; a quarter of the queries are in the set\n\n{}", measure::table(&rows));
    let title = format!("{} keys", format_count(keys as u64));
    for (value, stem, label) in [OVERHEAD, BUILD, QUERY] {
        let series = by_family(&rows, |row| (row.false_positive_rate * 100.0, value(row)));
        let plot = LinePlot {
            title: &title,
            x: Axis::Log("false positives, %"),
            y: Axis::Linear(label),
            series,
        };
        args.common.write(&format!("paper-{stem}-by-rate.svg"), &plot.to_svg()?)?;
    }
    Ok(rows)
}

/// `largest` may already hold the rows for `most` keys.
fn measure_sizes(args: &Args, most: usize, largest: &[Row]) -> Result<Vec<Row>> {
    let contenders = contenders::xor_and_fuse();
    let powers = std::iter::successors(Some(MIN_KEYS as usize), |keys| keys.checked_mul(10));
    let mut rows = Vec::new();
    for keys in powers.take_while(|&keys| keys < most).chain(largest.is_empty().then_some(most)) {
        rows.extend(measure::measure(&contenders, keys, args.effort(keys))?);
    }
    let is_wanted =
        |row: &&Row| contenders.iter().any(|it| (it.family, it.bits) == (row.filter, row.bits));
    rows.extend(largest.iter().filter(is_wanted).cloned());

    for (value, stem, label) in [BITS_PER_KEY, BUILD, QUERY] {
        let mut table =
            Table::new(["keys"].into_iter().chain(contenders.iter().map(|it| it.family)));
        for rows in rows.chunks(contenders.len()) {
            let figures = rows.iter().map(|row| three_digits(value(row)));
            table.row([format_count(rows[0].keys as u64)].into_iter().chain(figures));
        }
        println!("8-bit fingerprints: {label}\n\n{table}");
        let series = by_family(&rows, |row| (row.keys as f64, value(row)));
        let plot = LinePlot {
            title: "8-bit fingerprints",
            x: Axis::Log("keys"),
            y: Axis::Linear(label),
            series,
        };
        args.common.write(&format!("paper-{stem}-by-keys.svg"), &plot.to_svg()?)?;
    }
    Ok(rows)
}

/// One line for each family, in the order of its first row.
fn by_family(rows: &[Row], point: impl Fn(&Row) -> (f64, f64)) -> Vec<Series> {
    let mut families = Vec::new();
    for row in rows {
        if !families.contains(&row.filter) {
            families.push(row.filter);
        }
    }
    let series =
        |family| Series::new(family, rows.iter().filter(|row| row.filter == family).map(&point));
    families.into_iter().map(series).collect()
}
