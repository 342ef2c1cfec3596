//! The report as a picture.

use super::{Reads, Report, Run};
use crate::Error;
use crate::parts::plot::{Axis, LinePlot, Series};
use crate::words::count;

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
        let series = |name: &str, reads: &dyn Fn(&Run) -> Reads| {
            let is_shown =
                |run: &&&Run| reads(run).calls as f64 > LEAST_SHARE * run.reads.total.calls as f64;
            let point = |run: &&Run| {
                ((run.memory_limit_bytes as f64).log2(), reads(run).calls_per_1000_operations)
            };
            Series::new(name, runs.iter().filter(is_shown).map(point))
        };
        let causes = (Run::default().reads.named().into_iter().enumerate())
            .map(|(index, (cause, _))| series(cause, &|run| run.reads.named()[index].1));
        let plot = LinePlot {
            title: &format!("Reads against memory: {} operations", count(self.operations.total())),
            x: Axis::Log2Bytes("memory limit"),
            y: Axis::Log("reads per 1,000 operations (lower is better)"),
            // The total comes last, so that no cause hides it.
            series: causes.chain([series("all reads", &|run| run.reads.total)]).collect(),
        };
        plot.to_svg()
    }
}
