//! The report as a picture.

use super::{Report, Run};
use crate::Error;
use crate::chart::{Chart, Curve, Stroke};
use crate::words::{bytes, count};

/// Causes smaller than this share of the total would stretch the axis, and are left out.
const LEAST_SHARE: f64 = 0.001;

impl Report {
    /// Draws reads against the memory limit, in all and by cause, as an SVG document. Both axes are
    /// logarithmic, so a count of zero has no point.
    ///
    /// # Errors
    /// The drawing library failed.
    pub fn to_svg(&self) -> Result<String, Error> {
        let runs = self.all_runs();
        let position = |run: &Run| (run.memory_limit as f64).log2();
        let curve = |name: &str, color, stroke, calls: &dyn Fn(&Run) -> u64| {
            let is_shown =
                |run: &&&Run| calls(run) as f64 > LEAST_SHARE * run.reads.total.calls as f64;
            let point = |run: &&Run| (position(run), calls(run) as f64 / run.operations as f64);
            let points = runs.iter().filter(is_shown).map(point).collect();
            Curve { name: name.to_owned(), color, stroke, points }
        };
        let mut curves = vec![curve("all reads", 3, Stroke::Solid, &|run| run.reads.total.calls)];
        for (index, (cause, _)) in Run::default().reads.named().into_iter().enumerate() {
            let calls = |run: &Run| run.reads.named()[index].1.calls;
            curves.push(curve(cause, 4 + index, Stroke::Dashed, &calls));
        }
        let reads = || curves.iter().flat_map(|curve| &curve.points).map(|point| point.1);
        let most = reads().reduce(f64::max).unwrap_or(1.0);
        let least = reads().fold(most / 10.0, f64::min);
        let [first, last] =
            [runs.first(), runs.last()].map(|run| run.map_or(0.0, |run| position(run)));
        let chart = Chart {
            title: format!("Reads against memory: {} operations", count(self.operations.total())),
            curves,
            limit: None,
            memory: first - 0.25..last + 0.25,
            memory_title: "memory limit",
            memory_label: |position| bytes(position.exp2()),
            reads: least / 1.2..most * 1.5,
            reads_title: "reads per 1,000 operations (lower is better)",
        };
        chart.to_svg()
    }
}
