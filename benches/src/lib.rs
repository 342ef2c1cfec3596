//! What the benchmark programs share.

mod args;
mod bars;
pub mod data;
pub mod engine;
pub mod process;
pub mod random;
mod rounds;
mod table;
mod wasted;

pub use args::{CommonArgs, format_count, name, parse_count};
pub use bars::BarPlot;
pub use fusekv_readamp::parts::plot::{Axis, LinePlot, Series};
pub use rounds::{Ratio, Spread, interleave};
pub use table::{Table, three_digits};
pub use wasted::{Wasted, check_hits};
