//! Lines on linear or logarithmic axes.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use plotters::coord::combinators::LogCoord;
use plotters::coord::ranged1d::ValueFormatter;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::{Area, FONT, GRID, color, figure, tick_label};

/// An axis and its label. Its range comes from the points.
#[derive(Debug, Clone, Copy)]
pub enum Axis<'a> {
    /// Even steps.
    Linear(&'a str),
    /// Powers of ten. Points at or below zero are left out.
    Log(&'a str),
}

impl Axis<'_> {
    fn label(&self) -> &str {
        let (Self::Linear(label) | Self::Log(label)) = self;
        label
    }

    fn can_show(self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || matches!(self, Self::Linear(_)))
    }

    /// A range with some room around `values`.
    fn range(self, values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
        let low = values.clone().reduce(f64::min).unwrap_or(1.0);
        let high = values.reduce(f64::max).unwrap_or(1.0);
        match self {
            Self::Linear(_) => {
                let room = if low < high { (high - low) * 0.04 } else { 1.0 };
                low - room..high + room
            }
            Self::Log(_) => low / 1.3..high * 1.3,
        }
    }
}

/// One named line.
#[derive(Debug, Clone)]
pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    measured: bool,
}

impl Series {
    /// Measurements: a coloured line with a dot at each point.
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), measured: true }
    }

    /// A computed bound: a dashed black line with no dots.
    pub fn bound(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { measured: false, ..Self::new(name, points) }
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
    /// Writes the plot as SVG.
    pub fn write(mut self, path: &Path) -> Result<()> {
        for series in &mut self.series {
            series.points.retain(|&(x, y)| self.x.can_show(x) && self.y.can_show(y));
        }
        let points = self.series.iter().flat_map(|series| &series.points);
        let x = self.x.range(points.clone().map(|point| point.0));
        let y = self.y.range(points.map(|point| point.1));
        let legend = self.colored().map(|(series, color)| (&*series.name, color));
        figure(path, 520, self.title, legend, |area| {
            let linear = RangedCoordf64::from;
            let log = |range: Range<f64>| LogCoord::from(range.log_scale());
            match (self.x, self.y) {
                (Axis::Linear(_), Axis::Linear(_)) => self.draw(area, linear(x), linear(y)),
                (Axis::Linear(_), Axis::Log(_)) => self.draw(area, linear(x), log(y)),
                (Axis::Log(_), Axis::Linear(_)) => self.draw(area, log(x), linear(y)),
                (Axis::Log(_), Axis::Log(_)) => self.draw(area, log(x), log(y)),
            }
        })
    }

    fn colored(&self) -> impl Iterator<Item = (&Series, RGBColor)> {
        (self.series.iter().enumerate())
            .map(|(i, series)| (series, if series.measured { color(i) } else { BLACK }))
    }

    fn draw<X, Y>(&self, area: &Area<'_>, x: X, y: Y) -> Result<()>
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
            .x_label_formatter(&|x| tick_label(*x))
            .y_label_formatter(&|y| tick_label(*y))
            .draw()?;
        for (series, color) in self.colored() {
            let points = series.points.iter().copied();
            if series.measured {
                chart.draw_series(LineSeries::new(points.clone(), color.stroke_width(2)))?;
                chart.draw_series(points.map(|point| Circle::new(point, 3, color.filled())))?;
            } else {
                chart.draw_series(DashedLineSeries::new(points, 6, 4, color.into()))?;
            }
        }
        Ok(())
    }
}
