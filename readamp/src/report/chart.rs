//! Draws wasted reads against filter memory.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::Error;
use crate::parts::theory::least_reads_per_miss;

const SIZE: (u32, u32) = (900, 560);
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLORS: [RGBColor; 7] = [
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 158, 115),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(130, 130, 130),
];

/// How a curve's points are joined.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stroke {
    /// For a filter as users get it.
    Solid,
    /// For a variant of it.
    Dashed,
}

/// One filter at several budgets.
#[derive(Debug, Clone)]
pub(super) struct Curve {
    /// Its label in the legend.
    pub(super) name: String,
    /// An index into the palette.
    pub(super) color: usize,
    /// How its points are joined.
    pub(super) stroke: Stroke,
    /// Bits per key, and wasted reads per miss, which are above zero.
    pub(super) points: Vec<(f64, f64)>,
}

/// Curves on a logarithmic scale, above the limit for their tree.
#[derive(Debug, Clone)]
pub(super) struct Chart {
    /// The line above the picture.
    pub(super) title: String,
    /// The filters.
    pub(super) curves: Vec<Curve>,
    /// The sizes of the runs for which the limit is drawn.
    pub(super) limit_runs: Vec<usize>,
}

impl Chart {
    /// The chart as an SVG document.
    pub(super) fn to_svg(&self) -> Result<String, Error> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, SIZE).into_drawing_area())
            .map_err(|error| Error::Plot(error.to_string()))?;
        Ok(svg)
    }

    fn draw(
        &self,
        area: DrawingArea<SVGBackend<'_>, Shift>,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let (bits, reads) = self.ranges();
        let limit = [bits.start, bits.end].map(|b| (b, least_reads_per_miss(&self.limit_runs, b)));
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, (FONT, 22))
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(76)
            .build_cartesian_2d(bits, reads.log_scale())?;
        chart
            .configure_mesh()
            .x_desc("filter memory, bits per key")
            .y_desc("wasted reads per 1,000 misses (lower is better)")
            .x_labels(12)
            .x_label_formatter(&|bits| format!("{bits:.0}"))
            .y_label_formatter(&|reads| {
                let per_thousand = 1_000.0 * reads;
                let decimals = (-per_thousand.log10() - 1e-9).ceil().max(0.0) as usize;
                format!("{per_thousand:.decimals$}")
            })
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 17))
            .draw()?;

        for curve in self.curves.iter().filter(|curve| !curve.points.is_empty()) {
            let color = COLORS[curve.color % COLORS.len()];
            let (line, points) = (color.stroke_width(2), curve.points.clone());
            let (drawn, gap, dot) = match curve.stroke {
                Stroke::Solid => {
                    (chart.draw_series(LineSeries::new(points, line))?, 0, color.filled())
                }
                Stroke::Dashed => {
                    let dashes = DashedLineSeries::new(points, 6, 5, line);
                    (chart.draw_series(dashes)?, 3, color.stroke_width(1))
                }
            };
            drawn.label(&curve.name).legend(move |at| {
                EmptyElement::at(at)
                    + PathElement::new([(0, 0), (11 - gap, 0)], line)
                    + PathElement::new([(11 + gap, 0), (22, 0)], line)
            });
            chart.draw_series(curve.points.iter().map(|&at| Circle::new(at, 3, dot)))?;
        }
        chart
            .draw_series(LineSeries::new(limit, BLACK))?
            .label("theoretical limit")
            .legend(|(x, y)| PathElement::new([(x, y), (x + 22, y)], BLACK));
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerLeft)
            .background_style(WHITE.mix(0.9))
            .border_style(BLACK.mix(0.2))
            .label_font((FONT, 17))
            .draw()?;
        Ok(area.present()?)
    }

    /// Ranges of bits per key and reads per miss that hold every point and the limit.
    fn ranges(&self) -> (Range<f64>, Range<f64>) {
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        let most_bits = points().map(|point| point.0).fold(10.0, f64::max).round() + 1.0;
        let limit = |bits| least_reads_per_miss(&self.limit_runs, bits);
        let least = points().map(|point| point.1).fold(limit(most_bits), f64::min);
        let most = points().map(|point| point.1).fold(limit(0.0), f64::max);
        (0.0..most_bits, least / 1.2..most * 1.5)
    }
}
