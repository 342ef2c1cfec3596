//! The report as a picture.

use super::{EQUAL_SUFFIX, FEWEST_TELLING_READS, Report, Row};
use crate::Error;
use crate::parts::plot::{Axis, LinePlot, Series};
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
        let series = |Row { filter, .. }: &Row| {
            let points = measured
                .iter()
                .filter(|row| row.filter == *filter && row.miss_reads >= FEWEST_TELLING_READS)
                .map(|row| (row.filter_bits_per_key, 1_000.0 * row.reads_per_miss()));
            // A policy's equal row comes just before its default row.
            match filter.ends_with(EQUAL_SUFFIX) {
                true => Series::variant(filter, points),
                false => Series::new(filter, points),
            }
        };
        let most_bits = measured.iter().map(|row| row.filter_bits_per_key).fold(10.0, f64::max);
        let limit = |bits| (bits, 1_000.0 * least_reads_per_miss(&self.runs, bits));
        let limit = Series::bound("theoretical limit", [0.0, most_bits + 1.0].map(limit));
        let keys = count(self.keys as u64);
        let plot = LinePlot {
            title: &format!("Wasted reads against filter memory: {keys} keys, {} tree", self.shape),
            x: Axis::Linear("filter memory, bits per key"),
            y: Axis::Log("wasted reads per 1,000 misses (lower is better)"),
            series: self.filtered_rows().map(series).chain([limit]).collect(),
        };
        plot.to_svg()
    }
}
