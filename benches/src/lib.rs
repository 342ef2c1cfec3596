//! What the benchmark programs share.

mod args;
pub mod data;
pub mod engine;
mod plot;
pub mod process;
pub mod random;
pub mod rocks;
mod rounds;
mod table;

pub use args::{CommonArgs, format_count, name, parse_count};
pub use plot::{Axis, BarPlot, LinePlot, Series};
pub use rounds::{Ratio, Spread, interleave};
pub use table::{Table, three_digits};
