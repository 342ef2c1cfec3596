//! SVG plots.

mod lines;

use plotters::coord::Shift;
use plotters::prelude::*;

pub use lines::{Axis, LinePlot, Series};

use crate::Error;

/// Of all text.
pub const FONT: &str = "sans-serif";
const LEGEND_WIDTH: u32 = 210;
/// The lines behind the data.
pub const GRID: RGBColor = RGBColor(228, 228, 228);
/// From Paul Tol's palettes for colour-blind readers.
const COLORS: [RGBColor; 12] = [
    RGBColor(0, 119, 187),
    RGBColor(238, 119, 51),
    RGBColor(0, 153, 136),
    RGBColor(204, 51, 17),
    RGBColor(51, 187, 238),
    RGBColor(238, 51, 119),
    RGBColor(51, 34, 136),
    RGBColor(153, 153, 51),
    RGBColor(136, 34, 85),
    RGBColor(17, 119, 51),
    RGBColor(170, 68, 153),
    RGBColor(187, 187, 187),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

/// The colour of a line or a bar.
pub fn color(index: usize) -> RGBColor {
    COLORS[index % COLORS.len()]
}

/// An SVG document with a title, a legend on the right, and what `draw` puts in the rest.
pub fn figure<'a>(
    height: u32,
    title: &str,
    legend: impl Iterator<Item = (&'a str, ShapeStyle)>,
    draw: impl FnOnce(&Area<'_>) -> Drawn,
) -> Result<String, Error> {
    const WIDTH: u32 = 940;
    let mut svg = String::new();
    let lay_out = |root: Area<'_>| -> Drawn {
        root.fill(&WHITE)?;
        let body = root.margin(12, 0, 0, 0).titled(title, (FONT, 22))?;
        let (chart, side) = body.split_horizontally(WIDTH - LEGEND_WIDTH);
        draw(&chart)?;
        for ((name, style), top) in legend.zip((20..).step_by(22)) {
            side.draw(&Rectangle::new([(0, top), (14, top + 12)], style))?;
            side.draw(&Text::new(name, (20, top + 1), (FONT, 16)))?;
        }
        Ok(root.present()?)
    };
    lay_out(SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area())
        .map_err(|error| Error::Plot(error.to_string()))?;
    Ok(svg)
}

/// A tick's value, as short as it can be written: `0.001`, `2.5`, `10k`, `1M`.
pub fn tick_label(value: f64) -> String {
    let (scaled, suffix) = match value.abs() {
        1e6.. => (value / 1e6, "M"),
        1e3.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let digits = format!("{scaled:.9}");
    format!("{}{suffix}", digits.trim_end_matches('0').trim_end_matches('.'))
}
