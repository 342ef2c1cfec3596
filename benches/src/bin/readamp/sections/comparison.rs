//! A table of engines at ten bits per key.

use anyhow::{Context, Result, ensure};
use fusekv_benches::{Table, three_digits};
use fusekv_readamp::parts::theory::least_reads_per_miss;

use crate::case::{Scene, Side, Tree};
use crate::lab::Lab;
use crate::measurement::Measurement;

pub(super) struct Comparison {
    rows: Vec<Measurement>,
}

impl Comparison {
    /// Measures `sides`, among which is ours, and prints them.
    pub(super) fn print(lab: &mut Lab, scene: Scene, sides: &[Side]) -> Result<Self> {
        let rows = sides.iter().map(|side| lab.row(scene, side));
        let comparison = Self { rows: rows.collect::<Result<_>>()? };
        let ours = comparison.of(&Side::ours())?;
        println!("## {scene}\n\n{}", comparison.table(ours));
        if scene.data.tree == Tree::Grown {
            for row in &comparison.rows {
                println!("{}: runs of {:?}", row.case.side, row.runs);
            }
        } else {
            for Measurement { case, runs, .. } in &comparison.rows {
                ensure!(*runs == ours.runs, "unequal trees: {} has runs of {runs:?}", case.side);
            }
            println!("Every side has runs of {:?}.", ours.runs);
        }
        println!("Our bits per key in each level: {:.2?}.\n", ours.run_bits_per_key);
        Ok(comparison)
    }

    pub(super) fn of(&self, side: &Side) -> Result<&Measurement> {
        let row = self.rows.iter().find(|row| row.case.side == *side);
        row.with_context(|| format!("{side} was not measured"))
    }

    fn table(&self, ours: &Measurement) -> Table {
        let scene = ours.case.scene;
        let mut header = vec![
            "engine and filter",
            "bits per key",
            "reads per 1,000 misses",
            "times ours",
            "reads per hit",
            "probes per miss",
            "misses",
            "reads",
            "read calls (OS)",
        ];
        header.extend(scene.direct_io.then_some("disk bytes per read (OS)"));
        let mut table = Table::new(header);
        for row in &self.rows {
            let mut cells = vec![
                row.case.side.to_string(),
                format!("{:.3}", row.filter_bits_per_key),
                row.per_thousand().to_string(),
                three_digits(row.times(ours).median),
                format!("{:.3}", row.hit_reads as f64 / row.hits as f64),
                row.probes_per_miss.map(three_digits).unwrap_or_default(),
                row.misses.to_string(),
                row.miss_reads.to_string(),
                row.os_read_calls.map(|calls| calls.to_string()).unwrap_or_default(),
            ];
            if scene.direct_io {
                cells.push(three_digits(row.os_disk_bytes as f64 / row.miss_reads as f64));
            }
            table.row(cells);
        }
        // The limit holds for uniform misses on runs that all span the key range.
        if !scene.skewed && scene.data.tree != Tree::Grown {
            let limit = limit_per_thousand(ours);
            table.row([
                "limit".to_owned(),
                format!("{:.3}", ours.case.budget_bits_per_key),
                three_digits(limit),
                three_digits(limit / ours.per_thousand().median),
            ]);
        }
        table
    }
}

/// The fewest reads per 1,000 misses that this row's tree and budget allow.
pub(super) fn limit_per_thousand(row: &Measurement) -> f64 {
    1_000.0 * least_reads_per_miss(&row.runs, row.case.budget_bits_per_key)
}
