//! What an experiment on scans measured.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::Shape;
use crate::parts::MOST_ROWS;
use crate::report::text::{write_columns, write_paragraph};
use crate::words::{count, figure, percent};

/// What an experiment on scans measured. It prints as a table, and serializes with these names.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ScanReport {
    /// The shape of the tree.
    pub shape: Shape,
    /// The experiment's seed.
    pub seed: u64,
    /// The memory that the filters for keys and for scans were allowed together.
    pub budget_bits_per_key: f64,
    /// The empty scans from which each store learned before it was measured.
    pub warm_up_scans: usize,
    /// A row for each kind of scan.
    pub rows: Vec<ScanRow>,
}

/// One kind of scan. "Unfiltered" is the same store with scan filters turned off.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ScanRow {
    /// The name of the pattern, or the prefixes of your own keys.
    pub pattern: String,
    /// The keys in the store.
    pub keys: usize,
    /// The shapes that it learned.
    pub scan_shapes: Vec<String>,
    /// The memory of all its filters.
    pub filter_bits_per_key: f64,
    /// The part of that which scan filters took.
    pub scan_filter_bits_per_key: f64,
    /// All reads during the warm-up, with those that built the filters.
    pub warm_up_reads: u64,
    /// The scans that were measured and found nothing.
    pub empty_scans: usize,
    /// Reads for each scan that finds nothing, with no scan filters.
    pub unfiltered_reads_per_empty_scan: f64,
    /// The same with them.
    pub reads_per_empty_scan: f64,
    /// Reads for each scan that finds rows, with no scan filters.
    pub unfiltered_reads_per_found_scan: f64,
    /// The same with them.
    pub reads_per_found_scan: f64,
}

impl Display for ScanReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_paragraph(
            f,
            &format!(
                "Reads per scan in a {} tree, without and with scan filters. All filters together may \
             use {} bits per key. Each store first learned from {} empty scans. Data blocks are \
             not cached, and a scan stops after {MOST_ROWS} rows.\n",
                self.shape,
                self.budget_bits_per_key,
                count(self.warm_up_scans as u64),
            ),
        )?;
        let headings = [
            ["", "", "empty scans", "", "scans with rows", "", "bits/key"],
            ["scans", "keys", "without", "with", "without", "with", "for scans"],
        ];
        let mut lines = Vec::from(headings.map(|line| Vec::from(line.map(String::from))));
        lines.extend(self.rows.iter().map(ScanRow::cells));
        write_columns(f, &lines)?;
        writeln!(f)?;
        self.rows.iter().try_for_each(|row| write_paragraph(f, &row.summary()))
    }
}

impl ScanRow {
    fn cells(&self) -> Vec<String> {
        let figures = [
            self.unfiltered_reads_per_empty_scan,
            self.reads_per_empty_scan,
            self.unfiltered_reads_per_found_scan,
            self.reads_per_found_scan,
            self.scan_filter_bits_per_key,
        ];
        [self.pattern.clone(), count(self.keys as u64)]
            .into_iter()
            .chain(figures.map(figure))
            .collect()
    }

    fn summary(&self) -> String {
        let Self {
            pattern: scans,
            scan_shapes: shapes,
            unfiltered_reads_per_empty_scan: without,
            ..
        } = self;
        if shapes.is_empty() {
            return format!("{scans}: the store found no shape that pays.");
        }
        let avoided = (1.0 - self.reads_per_empty_scan / without.max(f64::MIN_POSITIVE)).max(0.0);
        let (shapes, percent) = (shapes.join(", "), percent(avoided));
        format!(
            "{scans}: the store learned {shapes}, and avoids {percent} of the reads of empty scans."
        )
    }
}
