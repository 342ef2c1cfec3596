//! The report as a picture.

use super::chart::{Chart, Curve, Stroke};
use super::words::count;
use super::{EQUAL_SUFFIX, FEWEST_TELLING_READS, Report, Row};
use crate::Error;

impl Report {
    /// Draws wasted reads against filter memory, with the theoretical limit, as an SVG document.
    /// Without a sweep each filter is a single point. Points that rest on fewer than ten wasted
    /// reads are left out.
    ///
    /// # Errors
    /// The drawing library failed.
    pub fn to_svg(&self) -> Result<String, Error> {
        let measured = if self.sweep.is_empty() { &self.rows } else { &self.sweep };
        let mut curves = Vec::new();
        let mut color = 0;
        for Row { filter, .. } in self.filtered_rows() {
            let points = measured
                .iter()
                .filter(|row| row.filter == *filter && row.miss_reads >= FEWEST_TELLING_READS)
                .map(|row| (row.filter_bits_per_key, row.reads_per_miss()));
            // A policy's equal row comes just before its default row, and shares its colour.
            let is_equal = filter.ends_with(EQUAL_SUFFIX);
            curves.push(Curve {
                name: filter.clone(),
                color,
                stroke: if is_equal { Stroke::Dashed } else { Stroke::Solid },
                points: points.collect(),
            });
            color += usize::from(!is_equal);
        }
        let keys = count(self.keys as u64);
        let chart = Chart {
            title: format!("Wasted reads against filter memory: {keys} keys, {} tree", self.shape),
            curves,
            limit_runs: self.runs.clone(),
        };
        chart.to_svg()
    }
}
