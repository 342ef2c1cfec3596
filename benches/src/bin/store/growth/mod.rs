//! Runs each workload at N and at 10N, beside RocksDB, to show the costs that grow with history.

mod dead_entries;
mod keyspaces;
mod memory;
mod small_work;
mod snapshots;
mod space;
mod trial;
mod updates;
mod workloads;

use std::time::Duration;

use anyhow::{Context, Result};
use fusekv_benches::engine::{Fusekv, Rocks, Side};
use fusekv_benches::process::{Worker, answer};
use fusekv_benches::{Table, format_count, name, three_digits};
use serde::Serialize;

use self::trial::{Message, Trial};
use self::workloads::Workload;
use crate::{Args, Outcome};

/// The work before a trial's first measurement may take this many time limits.
const SETUP_LIMITS: u32 = 5;

#[derive(Debug, clap::Args)]
pub(crate) struct Flags {
    /// The workloads of `growth` [default: all]
    #[arg(long, value_delimiter = ',', value_parser = workloads::names())]
    workloads: Vec<String>,
    /// Multiplies the sizes of `growth` [default: 1, or 0.01 if quick]
    #[arg(long)]
    scale: Option<f64>,
    /// The time after which `growth` cuts an engine off, at each size of each workload
    #[arg(long, value_name = "SECONDS", default_value_t = 20)]
    time_limit: u32,
    /// Run `growth` without RocksDB
    #[arg(long)]
    alone: bool,
}

/// What one engine's operations cost at one size.
#[derive(Debug, Default, Serialize)]
struct Run {
    costs: Vec<(String, f64)>,
    is_cut_off: bool,
}

impl Run {
    fn cost(&self, measure: &str) -> Option<f64> {
        self.costs.iter().find(|cost| cost.0 == measure).map(|cost| cost.1)
    }
}

#[derive(Debug, Serialize)]
struct Row {
    workload: &'static str,
    n: u64,
    /// At N and at 10N.
    fusekv: [Run; 2],
    rocksdb: [Run; 2],
}

pub(crate) fn run(args: &Args) -> Result<Outcome> {
    let flags = &args.growth;
    let scale = flags.scale.unwrap_or(args.common.pick(0.01, 1.0));
    anyhow::ensure!(scale > 0.0 && scale <= 100.0, "--scale must be above 0 and at most 100");
    let limit = Duration::from_secs(flags.time_limit.into());
    println!(
        "Both engines at their defaults, in a new process at each size, and cut off after {limit:?}. \
         CPU time is that of all threads. Lower is better.\n"
    );
    let mut rows = Vec::new();
    for workload in workloads::all::<Fusekv>() {
        if !flags.workloads.is_empty() && !flags.workloads.iter().any(|it| it == workload.name) {
            continue;
        }
        let n = trial::scaled(workload.n, scale);
        let at_both_sizes = |side| -> Result<[Run; 2]> {
            let at = |n| {
                let context = || format!("{} at {n}, in {}", workload.name, name(&side));
                measure(&workload, side, n, scale, limit).with_context(context)
            };
            let small = at(n)?;
            let is_hopeless = small.is_cut_off && small.costs.is_empty();
            let large =
                if is_hopeless { Run { is_cut_off: true, costs: vec![] } } else { at(10 * n)? };
            Ok([small, large])
        };
        let fusekv = at_both_sizes(Side::Fusekv)?;
        let rocksdb = if flags.alone { Default::default() } else { at_both_sizes(Side::Rocksdb)? };
        let row = Row { workload: workload.name, n, fusekv, rocksdb };
        row.lines().for_each(|line| eprintln!("{}", line.join(" | ")));
        rows.push(row);
    }
    let header = "workload,cost,N,fusekv,at 10N,growth,RocksDB,at 10N,growth,ours / RocksDB at 10N";
    let mut table = Table::new(header.split(','));
    rows.iter().flat_map(Row::lines).for_each(|line| table.row(line));
    println!("{table}");
    Ok(Outcome { figures: serde_json::to_value(rows)?, ratios: Vec::new() })
}

fn measure(workload: &Workload, side: Side, n: u64, scale: f64, limit: Duration) -> Result<Run> {
    let (folder, mut run) = (tempfile::tempdir()?, Run::default());
    for stage in 0..workload.stages.len() {
        let (workload, folder) = (workload.name.to_owned(), folder.path().to_owned());
        let worker = Worker::start(&Trial { workload, stage, side, n, scale, folder })?;
        let mut patience = SETUP_LIMITS * limit;
        loop {
            match worker.answer_within(patience)? {
                Some(Message::Measuring) => patience = limit,
                Some(Message::Cost(measure, cost)) => run.costs.push((measure, cost)),
                Some(Message::Checking) => patience = SETUP_LIMITS * limit,
                Some(Message::Done) => break,
                None => return Ok(Run { is_cut_off: true, ..run }),
            }
        }
    }
    Ok(run)
}

/// The worker's end.
pub(crate) fn serve(trial: &str) -> Result<()> {
    let trial: Trial = serde_json::from_str(trial)?;
    let all = match trial.side {
        Side::Fusekv => workloads::all::<Fusekv>(),
        _ => workloads::all::<Rocks>(),
    };
    let workload = all.iter().find(|it| it.name == trial.workload).context("no such workload")?;
    workload.stages[trial.stage](&trial)?;
    answer(&Message::Done)
}

impl Row {
    /// The cells of each measure.
    fn lines(&self) -> impl Iterator<Item = Vec<String>> {
        let runs = self.fusekv.iter().chain(&self.rocksdb);
        let fullest = runs.map(|run| &run.costs).max_by_key(|costs| costs.len());
        let mut measures: Vec<&str> = fullest.into_iter().flatten().map(|cost| &*cost.0).collect();
        measures.resize(measures.len().max(1), "");
        measures.into_iter().map(|measure| {
            let cell = |run: &Run| match run.cost(measure) {
                // Its answers were not all checked.
                Some(cost) if run.is_cut_off => format!("{}, then cut off", three_digits(cost)),
                Some(cost) => three_digits(cost),
                None => if run.is_cut_off { "(cut off)" } else { "–" }.to_owned(),
            };
            let ratio = |above: &Run, below: &Run| {
                let ratio = above.cost(measure).zip(below.cost(measure)).map(|(a, b)| a / b);
                ratio.filter(|it| it.is_finite()).map_or("–".to_owned(), three_digits)
            };
            let mut cells =
                vec![self.workload.to_owned(), measure.to_owned(), format_count(self.n)];
            for [small, large] in [&self.fusekv, &self.rocksdb] {
                cells.extend([cell(small), cell(large), ratio(large, small)]);
            }
            cells.push(ratio(&self.fusekv[1], &self.rocksdb[1]));
            cells
        })
    }
}
