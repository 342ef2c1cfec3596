//! How often lookups of absent keys reach each table, as guessed from the tree's shape.

use super::run::Run;
use super::version::Version;

/// Bounds the cost of a guess where compaction is paused and runs pile up.
const MAX_RUNS_COMPARED: usize = 64;

/// For each table in order, the share of uniform misses that would reach it.
pub(crate) fn shares_by_shape(version: &Version) -> Vec<f64> {
    let (total, mut shares) = (version.entries() as f64, Vec::new());
    for run in &version.runs {
        let per_entry = probes_per_entry(version, run) / total;
        shares.extend(run.tables.iter().map(|table| per_entry * table.properties().entries as f64));
    }
    shares
}

/// The misses that reach `run` for each of its entries, with one miss beside each entry of
/// `version`.
pub(crate) fn probes_per_entry(version: &Version, run: &Run) -> f64 {
    let range = run.range();
    // The oldest runs hold nearly all entries.
    let others = version.runs.iter().rev().take(MAX_RUNS_COMPARED);
    let covered: u64 = others.map(|other| other.totals(other.span(&range)).entries).sum();
    covered.max(run.entries()) as f64 / run.entries() as f64
}
