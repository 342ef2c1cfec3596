//! Wasted reads, from RocksDB's perf context.

use anyhow::Result;
use fusekv_benches::engine::Engine;
use fusekv_benches::process::IoCounters;
use fusekv_benches::{Table, Wasted, check_hits};
use fusekv_readamp::parts::Workload;
use serde::Serialize;

use crate::tree::Tree;

const HITS: usize = 100_000;

#[derive(Serialize)]
pub(crate) struct Row {
    filter: &'static str,
    runs: usize,
    bits_per_key: f64,
    probes_per_miss: f64,
    #[serde(flatten)]
    pub(crate) wasted: Wasted,
}

impl Row {
    pub(crate) fn measure(
        filter: &'static str,
        tree: &Tree,
        workload: &Workload,
        reads: u64,
    ) -> Result<Self> {
        check_hits(tree, workload, HITS)?;
        let probes = || tree.rocks.filter_probes().unwrap_or(0);
        let (probes_before, calls_before) = (probes(), IoCounters::now()?.read_calls);
        let wasted = Wasted::count(tree, workload, reads)?;
        wasted.cross_check(IoCounters::now()?.read_calls - calls_before)?;
        Ok(Self {
            filter,
            probes_per_miss: (probes() - probes_before) as f64 / wasted.misses as f64,
            runs: tree.rocks.shape()?.runs,
            bits_per_key: tree.bits_per_key(workload)?,
            wasted,
        })
    }

    pub(crate) fn print(rows: &[Self]) {
        let mut table = Table::new([
            "filter",
            "runs",
            "bits per key",
            "probes per miss",
            "reads per 1,000 misses",
        ]);
        for Self { filter, runs, bits_per_key, probes_per_miss, wasted } in rows {
            let reads = wasted.per_thousand().to_string();
            let (bits, probes) = (format!("{bits_per_key:.3}"), format!("{probes_per_miss:.2}"));
            table.row([filter.to_string(), runs.to_string(), bits, probes, reads]);
        }
        println!("{table}");
    }
}
