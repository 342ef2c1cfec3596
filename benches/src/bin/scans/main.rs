//! Reads per scan, beside RocksDB with and without a prefix extractor, and beside Grafite.

mod grafite;
mod mixed;
mod ours;
mod rocks;
mod unscanned;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Parser;
use fusekv_benches::process::{Meter, Reads};
use fusekv_benches::{CommonArgs, Table, parse_count, three_digits};
use fusekv_readamp::parts::{Scan, ScanSubject, ScanWorkload, WARM_UP_SCANS, reads_per_scan};
use fusekv_readamp::{Prefixes, ScanPattern, Shape};
use serde::Serialize;

/// For all filters together.
const BITS_PER_KEY: f64 = 10.0;
/// Scans that each read a block or more need fewer to tell their mean.
const SCANS_THAT_READ: usize = 10_000;

/// Reads per scan, with the block cache off and 10 bits per key for all filters
#[derive(Debug, Parser)]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// The keys of each generated workload [default: 2M]
    #[arg(long, value_parser = parse_count)]
    keys: Option<u64>,
    /// The workloads to measure
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "fixed,delimited,windows,triples,integers,words,mixed,unscanned"
    )]
    workloads: Vec<String>,
    /// The trees to measure
    #[arg(long, value_delimiter = ',', default_value = "settled,busy")]
    trees: Vec<Shape>,
    /// Leave out RocksDB and Grafite
    #[arg(long)]
    no_peers: bool,
    /// Decides the keys and the scans
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The word list, one key per line
    #[arg(long, value_name = "FILE", default_value = "/usr/share/dict/american-english-insane")]
    words: PathBuf,
}

/// One tree, and the scans that every side gets.
struct Case {
    /// `None` for the word list.
    pattern: Option<ScanPattern>,
    workload: ScanWorkload,
    warm_up: Vec<Scan>,
    empty: Vec<Scan>,
    found: Vec<Scan>,
    meter: Meter,
}

/// The mean for one scan or get, as the kernel counts it.
#[derive(Debug, Clone, Copy, Serialize)]
struct Cost {
    reads: f64,
    /// `None` for a filter with no store around it.
    bytes: Option<f64>,
}

impl Cost {
    /// The cost of an even mix of both.
    fn mixed_with(self, other: Self) -> Self {
        let bytes = self.bytes.zip(other.bytes).map(|(a, b)| a.midpoint(b));
        Self { reads: self.reads.midpoint(other.reads), bytes }
    }
}

/// What one side read in one case.
#[derive(Debug, Clone, Serialize)]
struct Measured {
    side: String,
    /// The learned shapes, or the best of the settings that were tried.
    setting: String,
    bits_per_key: f64,
    empty: Cost,
    found: Option<Cost>,
    /// All reads while the store learned, with those that built its filters.
    warm_up: Option<Reads>,
}

#[derive(Debug, Serialize)]
struct Row {
    workload: String,
    tree: Shape,
    #[serde(flatten)]
    measured: Measured,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let (mut rows, mut idle_costs) = (Vec::new(), Vec::new());
    for name in &args.workloads {
        for &tree in &args.trees {
            eprintln!("{name}, {tree}");
            let (case, is_mixed) = (args.case(name, tree)?, name == "mixed");
            if name == "unscanned" {
                idle_costs.extend(unscanned::measure(&case, &format!("{name}, {tree}"))?);
                continue;
            }
            let mut sides = if is_mixed { mixed::measure(&case)? } else { ours::measure(&case)? };
            if !args.no_peers {
                sides.extend(rocks::measure(&case, is_mixed)?);
                sides.extend(grafite::measure(&case)?);
            }
            rows.extend(sides.into_iter().map(|measured| Row {
                workload: name.clone(),
                tree,
                measured,
            }));
        }
    }
    println!(
        "{} keys, or the word list; block cache off; fusekv learns from {} empty scans first. \
         In `mixed`, half of the empty scans are gets.\n",
        args.keys(),
        args.warm_up_scans()
    );
    println!("{}", table(&rows));
    idle_costs.iter().for_each(|(what, figure)| println!("{what}: {figure}"));
    args.common.write_json("scans", &serde_json::json!({ "rows": rows, "idle_costs": idle_costs }))
}

impl Args {
    fn keys(&self) -> u64 {
        self.keys.unwrap_or(self.common.pick(100_000, 2_000_000))
    }

    fn warm_up_scans(&self) -> usize {
        self.common.pick(10_000, WARM_UP_SCANS)
    }

    fn case(&self, name: &str, tree: Shape) -> Result<Case> {
        let pattern = match name {
            "words" => None,
            "mixed" | "unscanned" => Some(ScanPattern::Fixed),
            _ => Some(name.parse()?),
        };
        let workload = match pattern {
            Some(pattern) => {
                ScanWorkload::generated(pattern, self.keys() as usize, tree, self.seed)?
            }
            None => {
                let text = std::fs::read_to_string(&self.words).with_context(|| {
                    format!(
                        "cannot read {}: apt-get install wamerican-insane",
                        self.words.display()
                    )
                })?;
                let words: Vec<Vec<u8>> = text.lines().map(Into::into).collect();
                ScanWorkload::given(
                    &words,
                    Prefixes::Lengths { shortest: 4, longest: 8 },
                    tree,
                    self.seed,
                )?
            }
        };
        let draw =
            |wants_rows, stream, count| workload.scans(wants_rows, stream).take(count).collect();
        let count = self.common.pick(10_000, 200_000);
        let (warm_up, empty) = (draw(false, 1, self.warm_up_scans()), draw(false, 0, count));
        let found = draw(true, 0, SCANS_THAT_READ);
        Ok(Case { pattern, workload, warm_up, empty, found, meter: Meter::start()? })
    }
}

impl Measured {
    fn best(tried: Vec<Self>) -> Result<Self> {
        let best = tried.into_iter().min_by(|a, b| a.empty.reads.total_cmp(&b.empty.reads));
        best.context("no setting was tried")
    }
}

impl Case {
    /// The reads that `work` makes.
    fn reads_of<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<Reads> {
        let before = self.meter.reads()?;
        work()?;
        Ok(self.meter.reads()? - before)
    }

    /// The mean cost of the `count` operations that `work` does.
    fn cost_of<T>(&self, count: usize, work: impl FnOnce() -> Result<T>) -> Result<Cost> {
        let (Reads { calls, bytes, .. }, count) = (self.reads_of(work)?, count as f64);
        Ok(Cost { reads: calls as f64 / count, bytes: Some(bytes as f64 / count) })
    }

    /// Fails if a scan finds other rows than were stored.
    fn cost_of_scans<S>(&self, subject: &S, scans: &[Scan]) -> Result<Cost>
    where
        S: ScanSubject<Error: Into<anyhow::Error>>,
    {
        let scan = || reads_per_scan(subject, scans, &mut |_| Ok(())).map_err(Into::into);
        self.cost_of(scans.len(), scan)
    }

    fn few_empty(&self) -> &[Scan] {
        &self.empty[..SCANS_THAT_READ.min(self.empty.len())]
    }

    fn bits_per_key(&self, bytes: usize) -> f64 {
        8.0 * bytes as f64 / self.workload.tree().key_count() as f64
    }
}

fn table(rows: &[Row]) -> Table {
    let mut table = Table::new([
        "scans",
        "tree",
        "side",
        "setting",
        "bits/key",
        "reads, empty",
        "bytes",
        "reads, with rows",
        "bytes",
        "reads, warm-up",
        "MiB",
    ]);
    for Row { workload, tree, measured } in rows {
        let cell = |figure: Option<f64>| figure.map(three_digits).unwrap_or_default();
        table.row([
            workload.clone(),
            tree.to_string(),
            measured.side.clone(),
            measured.setting.clone(),
            three_digits(measured.bits_per_key),
            three_digits(measured.empty.reads),
            cell(measured.empty.bytes),
            cell(measured.found.map(|cost| cost.reads)),
            cell(measured.found.and_then(|cost| cost.bytes)),
            cell(measured.warm_up.map(|reads| reads.calls as f64)),
            cell(measured.warm_up.map(|reads| reads.bytes as f64 / f64::from(1 << 20))),
        ]);
    }
    table
}
