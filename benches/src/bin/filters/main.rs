//! The filters on their own: space, scratch, and speed beside xorf and RocksDB's Ribbon.

mod heap;
mod race;
mod ribbon;
mod sides;
mod space;
mod store;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use fusekv_benches::{Axis, CommonArgs, LinePlot, Ratio, Series, format_count, parse_count};
use fusekv_filter::FuseKind;
use serde::Serialize;

use race::{Effort, Work};
use sides::{HashSide, Key, PolicySide, Side, Xorf};

const KINDS: [FuseKind; 3] = [FuseKind::ThreeWise, FuseKind::FourWise, FuseKind::Ring];
/// The setting at which Ribbon takes about 10 real bits per key.
const RIBBON_BLOOM_BITS: u8 = 15;

/// Measures the filters on their own
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// The sections to run [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Section>,
    /// Key counts in place of each section's own, such as 100k,1M
    #[arg(long, value_delimiter = ',', value_parser = parse_count)]
    keys: Vec<u64>,
    /// Timed rounds [default: 7]
    #[arg(long, value_parser = parse_count)]
    rounds: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    Space,
    Xorf,
    Ribbon,
    Store,
}

impl Args {
    fn runs(&self, section: Section) -> bool {
        self.only.is_empty() || self.only.contains(&section)
    }

    fn sizes(&self, full: &[usize]) -> Vec<usize> {
        if !self.keys.is_empty() {
            return self.keys.iter().map(|&keys| keys as usize).collect();
        }
        let most = self.common.pick(100_000, usize::MAX);
        full.iter().copied().filter(|&keys| keys <= most).collect()
    }

    fn effort(&self) -> Effort {
        Effort {
            rounds: self.rounds.unwrap_or(self.common.pick(2, 7)) as usize,
            queries: self.common.pick(100_000, 1_000_000),
        }
    }
}

#[derive(Default, Serialize)]
struct Report {
    space: Vec<space::Row>,
    beside_xorf: Vec<race::Row>,
    beside_ribbon: Vec<race::Row>,
    store: Vec<store::Row>,
    ratios: Vec<Ratio>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let mut report = Report::default();
    if args.runs(Section::Space) {
        measure_space(&args, &mut report)?;
    }
    if args.runs(Section::Xorf) {
        race_xorf(&args, &mut report)?;
    }
    if args.runs(Section::Ribbon) {
        race_ribbon(&args, &mut report)?;
    }
    if args.runs(Section::Store) {
        let tables = args.common.pick(7, 70);
        report.store = store::measure(tables, args.effort())?;
        println!("fuse-ring on {tables} tables of 70,000 keys\n\n{}", store::table(&report.store));
    }
    Ratio::print(&report.ratios);
    args.common.write_json("filters", &report)
}

fn measure_space(args: &Args, report: &mut Report) -> Result<()> {
    for keys in args.sizes(&[1_000, 10_000, 100_000, 1_000_000, 10_000_000]) {
        for kind in KINDS {
            report.space.push(space::measure(kind, keys, 10 * args.effort().queries)?);
        }
    }
    println!("Space with 8-bit fingerprints\n\n{}", space::table(&report.space));
    let series = |kind: FuseKind| {
        let rows = report.space.iter().filter(|row| row.filter == kind.name());
        Series::new(kind.name(), rows.map(|row| (row.keys as f64, row.overhead_percent.median)))
    };
    let plot = LinePlot {
        title: "Space over the bound, 8-bit fingerprints",
        x: Axis::Log("keys"),
        y: Axis::Linear("% over the bound"),
        series: KINDS.map(series).into(),
    };
    args.common.write("filters-space.svg", &plot.to_svg()?)
}

fn race_xorf(args: &Args, report: &mut Report) -> Result<()> {
    for keys in args.sizes(&[100_000, 1_000_000]) {
        let mut sides: Vec<(_, Box<dyn Side<u64>>)> = vec![("xorf", Box::new(Xorf::default()))];
        for kind in KINDS {
            sides.push((kind.name(), Box::new(HashSide::new(kind)?)));
        }
        let rows = race::race(&mut sides, keys, args.effort())?;
        report.ratios.extend(speedups(&rows));
        report.beside_xorf.extend(rows);
    }
    let table = race::table(&report.beside_xorf);
    println!("Beside xorf: 64-bit keys, 8-bit fingerprints, ns per key\n\n{table}");
    Ok(())
}

fn race_ribbon(args: &Args, report: &mut Report) -> Result<()> {
    for keys in args.sizes(&[100_000, 1_000_000, 10_000_000]) {
        let mut sides: [(_, Box<dyn Side<Key>>); 4] = [
            ("Ribbon", Box::new(ribbon::Ribbon::new(RIBBON_BLOOM_BITS))),
            ("fuse-ring", Box::new(PolicySide::new("fuse-ring")?)),
            ("fuse-ring, built on two threads", Box::new(PolicySide::ring_on(2))),
            ("bloom", Box::new(PolicySide::new("bloom")?)),
        ];
        let rows = race::race(&mut sides, keys, args.effort())?;
        report.ratios.extend(speedups(&rows));
        report.ratios.push(speedup(&rows[2], &rows[0], Work::Build));
        report.beside_ribbon.extend(rows);
    }
    let table = race::table(&report.beside_ribbon);
    println!("Beside RocksDB's Ribbon: 16-byte keys, hashing included, ns per key\n\n{table}");
    Ok(())
}

/// The second of `rows` against the first.
fn speedups(rows: &[race::Row]) -> [Ratio; 3] {
    [Work::Build, Work::Single, Work::Batch].map(|work| speedup(&rows[1], &rows[0], work))
}

fn speedup(ours: &race::Row, peer: &race::Row, work: Work) -> Ratio {
    let keys = format_count(ours.keys as u64);
    let name = format!("{}, {keys} keys: {}, speed over {}", ours.filter, work.name(), peer.filter);
    Ratio::new(name, ours.speedup(peer, work))
}
