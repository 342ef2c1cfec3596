//! Groups of horizontal bars.

use anyhow::Result;
use fusekv_readamp::parts::plot::{FONT, GRID, color, figure, tick_label};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::three_digits;

/// A group of bars for each case, with one bar for each side.
#[derive(Debug, Clone)]
pub struct BarPlot<'a> {
    /// The heading.
    pub title: &'a str,
    /// What a bar's length means.
    pub unit: &'a str,
    /// The legend.
    pub sides: Vec<String>,
    /// From top to bottom: a case's name, and its value for each side. NaN leaves a gap.
    pub groups: Vec<(String, Vec<f64>)>,
}

impl BarPlot<'_> {
    /// The plot as an SVG document.
    pub fn to_svg(&self) -> Result<String> {
        // One slot for each bar, and one between groups. Slots count down from zero.
        let group_slots = self.sides.len() + 1;
        let slots = (self.groups.len() * group_slots).max(1);
        let values = self.groups.iter().flat_map(|(_, values)| values);
        let longest = values.filter(|v| v.is_finite()).fold(1e-9, |a, b| b.max(a));
        let legend =
            (self.sides.iter().enumerate()).map(|(i, name)| (name.as_str(), color(i).filled()));
        Ok(figure(130 + 13 * slots as u32, self.title, legend, |area| {
            let mut chart = ChartBuilder::on(area)
                .margin(16)
                .margin_left(260)
                .x_label_area_size(48)
                .build_cartesian_2d(0.0..longest * 1.1, -(slots as f64)..0.0)?;
            chart
                .configure_mesh()
                .disable_y_mesh()
                .max_light_lines(0)
                .bold_line_style(GRID)
                .label_style((FONT, 16))
                .x_desc(self.unit)
                .x_label_formatter(&|x| tick_label(*x))
                .draw()?;
            let label = |text: String, at: (f64, f64), shift: i32, size: u32, side: HPos| {
                let style = TextStyle::from((FONT, size)).pos(Pos::new(side, VPos::Center));
                let (x, y) = chart.backend_coord(&at);
                let (left, top) = area.get_base_pixel();
                area.draw(&Text::new(text, (x - left + shift, y - top), style))
            };
            for (group, (name, values)) in self.groups.iter().enumerate() {
                let top = -((group * group_slots) as f64);
                let middle = top - self.sides.len() as f64 / 2.0;
                label(name.clone(), (0.0, middle), -8, 16, HPos::Right)?;
                for (side, &value) in values.iter().enumerate().filter(|(_, v)| v.is_finite()) {
                    let y = top - side as f64;
                    let bar = Rectangle::new([(0.0, y), (value, y - 0.9)], color(side).filled());
                    chart.plotting_area().draw(&bar)?;
                    label(three_digits(value), (value, y - 0.5), 4, 13, HPos::Left)?;
                }
            }
            Ok(())
        })?)
    }
}
