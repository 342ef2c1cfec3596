//! SVG plots.

mod bars;
mod lines;

use std::path::Path;

use anyhow::{Context, Result};
use plotters::coord::Shift;
use plotters::prelude::*;

pub use bars::BarPlot;
pub use lines::{Axis, LinePlot, Series};

const FONT: &str = "sans-serif";
const LEGEND_WIDTH: u32 = 210;
const GRID: RGBColor = RGBColor(228, 228, 228);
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

fn color(index: usize) -> RGBColor {
    COLORS[index % COLORS.len()]
}

/// Writes a picture with a title, a legend on the right, and what `draw` puts in the rest.
fn figure<'a>(
    path: &Path,
    height: u32,
    title: &str,
    legend: impl Iterator<Item = (&'a str, RGBColor)>,
    draw: impl FnOnce(&Area<'_>) -> Result<()>,
) -> Result<()> {
    const WIDTH: u32 = 940;
    let root = SVGBackend::new(path, (WIDTH, height)).into_drawing_area();
    root.fill(&WHITE)?;
    let body = root.margin(12, 0, 0, 0).titled(title, (FONT, 22))?;
    let (chart, side) = body.split_horizontally(WIDTH - LEGEND_WIDTH);
    draw(&chart)?;
    for ((name, color), top) in legend.zip((20..).step_by(22)) {
        side.draw(&Rectangle::new([(0, top), (14, top + 12)], color.filled()))?;
        side.draw(&Text::new(name, (20, top + 1), (FONT, 16)))?;
    }
    root.present().with_context(|| format!("cannot write {}", path.display()))?;
    eprintln!("wrote {}", path.display());
    Ok(())
}

/// A tick's value, as short as it can be written: `0.001`, `2.5`, `10k`, `1M`.
fn tick_label(value: f64) -> String {
    let (scaled, suffix) = match value.abs() {
        1e6.. => (value / 1e6, "M"),
        1e3.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let digits = format!("{scaled:.9}");
    format!("{}{suffix}", digits.trim_end_matches('0').trim_end_matches('.'))
}
