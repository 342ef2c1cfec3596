//! The report as a picture.

use super::{EQUAL_SUFFIX, FEWEST_TELLING_READS, Report, Row};
use crate::Error;
use crate::chart::{Chart, Curve, Stroke};
use crate::parts::theory::least_reads_per_miss;
use crate::words::count;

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
        // The axes hold every point and the limit.
        let points = || curves.iter().flat_map(|curve| &curve.points);
        let most_bits = points().map(|point| point.0).fold(10.0, f64::max).round() + 1.0;
        let limit = |bits| least_reads_per_miss(&self.runs, bits);
        let least = points().map(|point| point.1).fold(limit(most_bits), f64::min);
        let most = points().map(|point| point.1).fold(limit(0.0), f64::max);
        let chart = Chart {
            title: format!("Wasted reads against filter memory: {keys} keys, {} tree", self.shape),
            curves,
            limit: Some([0.0, most_bits].map(|bits| (bits, limit(bits)))),
            memory: 0.0..most_bits,
            memory_title: "filter memory, bits per key",
            memory_label: |bits| format!("{bits:.0}"),
            reads: least / 1.2..most * 1.5,
            reads_title: "wasted reads per 1,000 misses (lower is better)",
        };
        chart.to_svg()
    }
}
