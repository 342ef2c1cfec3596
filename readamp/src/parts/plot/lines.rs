//! Lines on linear or logarithmic axes.

use std::ops::Range;

use plotters::coord::combinators::LogCoord;
use plotters::coord::ranged1d::ValueFormatter;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::{Area, Drawn, FONT, GRID, color, figure, tick_label};
use crate::Error;
use crate::words::bytes;

/// An axis and its label. Its range comes from the points.
#[derive(Debug, Clone, Copy)]
pub enum Axis<'a> {
    /// Even steps.
    Linear(&'a str),
    /// Powers of ten. Points at or below zero are left out.
    Log(&'a str),
    /// The binary logarithms of sizes, which are labelled as sizes.
    Log2Bytes(&'a str),
}

impl Axis<'_> {
    fn label(&self) -> &str {
        let (Self::Linear(label) | Self::Log(label) | Self::Log2Bytes(label)) = self;
        label
    }

    fn tick_label(self, value: f64) -> String {
        match self {
            Self::Log2Bytes(_) => bytes(value.exp2()),
            _ => tick_label(value),
        }
    }

    fn can_show(self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !matches!(self, Self::Log(_)))
    }

    /// A range with some room around `values`.
    fn range(self, values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
        let low = values.clone().reduce(f64::min).unwrap_or(1.0);
        let high = values.reduce(f64::max).unwrap_or(1.0);
        match self {
            Self::Linear(_) | Self::Log2Bytes(_) => {
                let room = if low < high { (high - low) * 0.04 } else { 1.0 };
                low - room..high + room
            }
            // Less than a power of ten might have no label.
            Self::Log(_) => low.min(high / 6.0) / 1.3..high * 1.3,
        }
    }
}

/// One named line.
#[derive(Debug, Clone)]
pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Measured,
    /// Dashed, and in the colour of the next line.
    Variant,
    Bound,
}

impl Series {
    /// Measurements: a coloured line with a dot at each point.
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), kind: Kind::Measured }
    }

    /// Measurements of a variant of the next line: dashed, with open dots, in that line's colour.
    pub fn variant(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { kind: Kind::Variant, ..Self::new(name, points) }
    }

    /// A computed bound: a dashed black line with no dots.
    pub fn bound(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { kind: Kind::Bound, ..Self::new(name, points) }
    }
}

/// Several lines on one pair of axes.
#[derive(Debug, Clone)]
pub struct LinePlot<'a> {
    /// The heading.
    pub title: &'a str,
    /// The horizontal axis.
    pub x: Axis<'a>,
    /// The vertical axis.
    pub y: Axis<'a>,
    /// The lines, in the legend's order.
    pub series: Vec<Series>,
}

impl LinePlot<'_> {
    /// The plot as an SVG document.
    pub fn to_svg(mut self) -> Result<String, Error> {
        for series in &mut self.series {
            series.points.retain(|&(x, y)| self.x.can_show(x) && self.y.can_show(y));
        }
        let points = self.series.iter().flat_map(|series| &series.points);
        let x = self.x.range(points.clone().map(|point| point.0));
        let y = self.y.range(points.map(|point| point.1));
        let shown = self.styled().filter(|(series, _)| !series.points.is_empty());
        figure(520, self.title, shown.map(|(series, style)| (&*series.name, style)), |area| {
            let linear = RangedCoordf64::from;
            let log = |range: Range<f64>| LogCoord::from(range.log_scale());
            match (self.x, self.y) {
                (Axis::Log(_), Axis::Log(_)) => self.draw(area, log(x), log(y)),
                (Axis::Log(_), _) => self.draw(area, log(x), linear(y)),
                (_, Axis::Log(_)) => self.draw(area, linear(x), log(y)),
                _ => self.draw(area, linear(x), linear(y)),
            }
        })
    }

    /// Each line, with the style of its dots.
    fn styled(&self) -> impl Iterator<Item = (&Series, ShapeStyle)> {
        self.series.iter().scan(0, |index, series| {
            let style = match series.kind {
                Kind::Measured => color(*index).filled(),
                Kind::Variant => color(*index).into(),
                Kind::Bound => BLACK.into(),
            };
            *index += usize::from(series.kind == Kind::Measured);
            Some((series, style))
        })
    }

    fn draw<X, Y>(&self, area: &Area<'_>, x: X, y: Y) -> Drawn
    where
        X: Ranged<ValueType = f64> + ValueFormatter<f64>,
        Y: Ranged<ValueType = f64> + ValueFormatter<f64>,
    {
        let mut chart = ChartBuilder::on(area)
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(76)
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style((FONT, 16))
            .x_desc(self.x.label())
            .y_desc(self.y.label())
            .x_label_formatter(&|x| self.x.tick_label(*x))
            .y_label_formatter(&|y| self.y.tick_label(*y))
            .draw()?;
        for (series, style) in self.styled() {
            let (points, line) = (series.points.iter().copied(), style.color.stroke_width(2));
            match series.kind {
                Kind::Measured => chart.draw_series(LineSeries::new(points.clone(), line))?,
                Kind::Variant => {
                    chart.draw_series(DashedLineSeries::new(points.clone(), 6, 4, line))?
                }
                Kind::Bound => {
                    chart.draw_series(DashedLineSeries::new(points.clone(), 6, 4, style))?
                }
            };
            if series.kind != Kind::Bound {
                chart.draw_series(points.map(|point| Circle::new(point, 3, style)))?;
            }
        }
        Ok(())
    }
}
