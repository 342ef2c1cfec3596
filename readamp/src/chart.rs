//! Draws reads against memory.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::Error;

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
pub(crate) enum Stroke {
    /// For a main figure.
    Solid,
    /// For a variant or a part of it.
    Dashed,
}

/// One figure at several sizes of memory.
#[derive(Debug, Clone)]
pub(crate) struct Curve {
    /// Its label in the legend.
    pub(crate) name: String,
    /// An index into the palette.
    pub(crate) color: usize,
    /// How its points are joined.
    pub(crate) stroke: Stroke,
    /// Memory, and reads per operation, which are above zero.
    pub(crate) points: Vec<(f64, f64)>,
}

/// Curves on a logarithmic scale.
#[derive(Debug, Clone)]
pub(crate) struct Chart {
    /// The line above the picture.
    pub(crate) title: String,
    /// The figures.
    pub(crate) curves: Vec<Curve>,
    /// The ends of the line below which no curve can lie.
    pub(crate) limit: Option<[(f64, f64); 2]>,
    /// The memory that is shown, its axis's title, and how to label a point on it.
    pub(crate) memory: Range<f64>,
    pub(crate) memory_title: &'static str,
    pub(crate) memory_label: fn(&f64) -> String,
    /// The reads per operation that are shown. They are labelled per 1,000.
    pub(crate) reads: Range<f64>,
    pub(crate) reads_title: &'static str,
}

impl Chart {
    /// The chart as an SVG document.
    pub(crate) fn to_svg(&self) -> Result<String, Error> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, SIZE).into_drawing_area())
            .map_err(|error| Error::Plot(error.to_string()))?;
        Ok(svg)
    }

    fn draw(
        &self,
        area: DrawingArea<SVGBackend<'_>, Shift>,
    ) -> Result<(), Box<dyn std::error::Error>> {
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, (FONT, 22))
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(76)
            .build_cartesian_2d(self.memory.clone(), self.reads.clone().log_scale())?;
        chart
            .configure_mesh()
            .x_desc(self.memory_title)
            .y_desc(self.reads_title)
            .x_labels(12)
            .x_label_formatter(&self.memory_label)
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
        if let Some(limit) = self.limit {
            chart
                .draw_series(LineSeries::new(limit, BLACK))?
                .label("theoretical limit")
                .legend(|(x, y)| PathElement::new([(x, y), (x + 22, y)], BLACK));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerLeft)
            .background_style(WHITE.mix(0.9))
            .border_style(BLACK.mix(0.2))
            .label_font((FONT, 17))
            .draw()?;
        Ok(area.present()?)
    }
}
