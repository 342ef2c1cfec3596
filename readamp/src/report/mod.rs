//! What an experiment measured.

mod plot;
mod summary;
pub(crate) mod text;

use serde::Serialize;

use crate::parts::{Workload, theory};
use crate::{Experiment, Shape};

/// Ends the name of a row whose tables all got the same bits per key.
pub(crate) const EQUAL_SUFFIX: &str = "/equal";
/// The built-in policy that builds no filter, whatever the budget.
pub(crate) const UNFILTERED: &str = "none";
/// Fewer wasted reads than this are too few to compare or to plot.
const FEWEST_TELLING_READS: u64 = 10;

/// What an experiment measured. It prints as a table that ends in plain words, and serializes
/// with these field names.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The keys in each store. Held-out keys are not among them.
    pub keys: usize,
    /// The entries in each sorted run, newest first.
    pub runs: Vec<usize>,
    /// The shape that was asked for. Very few keys give fewer runs.
    pub shape: Shape,
    /// The experiment's seed.
    pub seed: u64,
    /// Whether reads went past the page cache.
    pub direct_io: bool,
    /// The memory that the filters of [`rows`](Self::rows) were allowed.
    pub budget_bits_per_key: f64,
    /// The tables whose key range holds a miss: the reads that it costs with no filter.
    pub unfiltered_reads_per_miss: f64,
    /// The fewest reads per miss that any per-table filter could waste with that memory, if
    /// misses are uniform and every run spans the key range.
    pub limit_reads_per_miss: f64,
    /// A row for each policy, and one more for each that can narrow.
    pub rows: Vec<Row>,
    /// The same rows at each budget of the sweep, if there was one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sweep: Vec<Row>,
}

/// One policy at one budget.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The policy's name, for the store as users get it: it spreads the budget over its tables.
    /// `NAME/equal` is the same policy with the same bits per key in every table.
    pub filter: String,
    /// The memory that the filters were allowed.
    pub budget_bits_per_key: f64,
    /// The memory that they took, headers included.
    pub filter_bits_per_key: f64,
    /// The same in bytes.
    pub filter_memory_bytes: u64,
    /// Lookups of absent keys.
    pub misses: u64,
    /// The reads that all misses made, every one of them wasted.
    pub miss_reads: u64,
    /// Lookups of stored keys.
    pub hits: u64,
    /// The reads that all hits made. Each needs one.
    pub hit_reads: u64,
    /// Stored keys that the filters hid. Every stored key is tried.
    pub false_negatives: u64,
    /// The mean time of a miss.
    pub miss_ns: f64,
    /// The mean time of a hit.
    pub hit_ns: f64,
}

impl Report {
    pub(crate) fn new(experiment: &Experiment, workload: &Workload, measured: &[Row]) -> Self {
        let at = |budgets: &[f64]| -> Vec<Row> {
            let wanted = |row: &&Row| budgets.contains(&row.budget_bits_per_key);
            measured.iter().filter(wanted).cloned().collect()
        };
        let runs = workload.run_sizes();
        let mut sweep = at(&experiment.sweep);
        sweep.retain(|row| row.filter != UNFILTERED);
        let mut report = Self {
            keys: workload.key_count(),
            shape: experiment.shape,
            seed: experiment.seed,
            direct_io: experiment.direct_io,
            budget_bits_per_key: experiment.bits_per_key,
            unfiltered_reads_per_miss: workload.tables_per_miss(),
            limit_reads_per_miss: theory::least_reads_per_miss(&runs, experiment.bits_per_key),
            runs,
            rows: at(&[experiment.bits_per_key]),
            sweep,
        };
        if let Some(row) = report.row(UNFILTERED) {
            report.unfiltered_reads_per_miss = row.reads_per_miss();
        }
        report
    }

    /// The row of [`rows`](Self::rows) with this name.
    pub fn row(&self, filter: &str) -> Option<&Row> {
        self.rows.iter().find(|row| row.filter == filter)
    }

    /// The share of an unfiltered store's reads for misses that `row` did not make.
    fn share_avoided(&self, row: &Row) -> f64 {
        if self.unfiltered_reads_per_miss == 0.0 {
            return 0.0;
        }
        (1.0 - row.reads_per_miss() / self.unfiltered_reads_per_miss).max(0.0)
    }

    /// The rows that have a filter.
    fn filtered_rows(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| row.filter != UNFILTERED)
    }
}

impl Row {
    /// The reads wasted by the average miss.
    pub fn reads_per_miss(&self) -> f64 {
        self.miss_reads as f64 / self.misses.max(1) as f64
    }

    /// The reads made by the average hit.
    pub fn reads_per_hit(&self) -> f64 {
        self.hit_reads as f64 / self.hits.max(1) as f64
    }
}
