//! fusekv alone, as its workload changes under it.

use anyhow::{Context, Result};
use fusekv_benches::engine::Config;
use fusekv_benches::{Table, three_digits};
use serde::Serialize;

use crate::lab::Lab;
use crate::row::{MIB, QUICK_DIVISOR, Row};
use crate::settings::{Contender, Settings};
use crate::workload::{Phase, Workload};

/// How long each workload runs before the next, and before its reads are counted.
const SWITCH_GETS: u64 = 2_000_000;
/// Each limit in MiB, with the size of the values that are put.
const BURSTS: [(usize, usize); 6] =
    [(32, 100), (64, 100), (128, 100), (256, 100), (64, 3_000_000), (256, 10_000_000)];
/// A burst puts twice the limit, and at least this many values.
const LEAST_PUTS: usize = 150;

fn config(row: &Row, limit: usize) -> Config {
    Contender::Fusekv.config(row, Settings::PLAIN, limit)
}

/// A row's reads per 1,000 operations, [`SWITCH_GETS`] after each of the other workloads.
#[derive(Debug, Serialize)]
pub(crate) struct Switches {
    row: String,
    /// After the row's own workload.
    steady: f64,
    after: Vec<(String, f64)>,
}

impl Switches {
    /// Runs each of `sources` and then `row`, in a new process with `row`'s memory.
    pub(crate) fn measure(lab: &Lab, row: &Row, sources: &[&Row], quick: bool) -> Result<Self> {
        let own = Phase { warm_up: SWITCH_GETS, measured: SWITCH_GETS / 8, ..row.phase };
        let own = own.divided(if quick { QUICK_DIVISOR } else { 1 });
        let calls_after = |source: &Row| -> Result<f64> {
            let before = Phase { workload: source.phase.workload, measured: 0, ..own };
            let counts = lab.run(row.data, config(row, row.memory_bytes), &[before, own])?;
            Ok(counts.last().context("a run gave no count")?.calls())
        };
        let others = sources.iter().filter(|source| source.name != row.name);
        let after = others.map(|source| Ok((source.name.clone(), calls_after(source)?)));
        Ok(Self {
            row: row.name.clone(),
            steady: calls_after(row)?,
            after: after.collect::<Result<_>>()?,
        })
    }

    /// Each switch as a multiple of the steady state.
    pub(crate) fn table(all: &[Self], sources: &[&Row]) -> Table {
        let names = || sources.iter().map(|source| source.name.as_str());
        let header = names().map(|name| format!("from {name}"));
        let mut table =
            Table::new(["to".to_owned(), "steady".to_owned()].into_iter().chain(header));
        for Self { row, steady, after } in all {
            let ratios = names().map(|name| {
                let found = after.iter().find(|(source, _)| source == name);
                found.map_or_else(String::new, |(_, calls)| format!("{:.2}", calls / steady))
            });
            table.row([row.clone(), three_digits(*steady)].into_iter().chain(ratios));
        }
        table
    }
}

/// Peaks of anonymous resident memory around a burst of writes.
#[derive(Debug, Serialize)]
pub(crate) struct Burst {
    limit_bytes: usize,
    value_bytes: usize,
    puts: u64,
    /// While reads fill the caches, during the burst, and in the reads after it.
    peak_bytes: Vec<u64>,
}

impl Burst {
    /// At each limit, fills the caches with `row`'s data and then puts new keys.
    pub(crate) fn measure_all(lab: &Lab, row: &Row, quick: bool) -> Result<Vec<Self>> {
        let workload = Workload::Zipf { exponent: 0.8, adjacent: false };
        let gets = Phase { workload, warm_up: 0, measured: row.phase.warm_up };
        let bursts = &BURSTS[..if quick { 1 } else { BURSTS.len() }];
        let measure = |limit_bytes: usize, value_bytes: usize| {
            eprintln!("a burst of writes at {} MiB", limit_bytes / MIB);
            let puts = (2 * limit_bytes / value_bytes).max(LEAST_PUTS) as u64;
            let burst =
                Phase { workload: Workload::Inserts { value_bytes }, warm_up: 0, measured: puts };
            let counts =
                lab.run(row.data, config(row, limit_bytes), &[gets, burst, gets.divided(2)])?;
            let peak_bytes = counts.iter().map(|count| count.peak_bytes).collect();
            Ok(Self { limit_bytes, value_bytes, puts, peak_bytes })
        };
        bursts.iter().map(|&(mib, value_bytes)| measure(mib * MIB, value_bytes)).collect()
    }

    /// Each peak as a multiple of its limit.
    pub(crate) fn table(all: &[Self]) -> Table {
        let mut table =
            Table::new(["limit, MiB", "value, bytes", "puts", "before", "during", "after"]);
        for Self { limit_bytes, value_bytes, puts, peak_bytes } in all {
            let share = |peak: &u64| format!("{:.2}", *peak as f64 / *limit_bytes as f64);
            let start =
                [(limit_bytes / MIB).to_string(), value_bytes.to_string(), puts.to_string()];
            table.row(start.into_iter().chain(peak_bytes.iter().map(share)));
        }
        table
    }
}
