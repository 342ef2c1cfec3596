#![doc = include_str!("../README.md")]

mod error;
mod experiment;
// Shared with this project's benchmarks, which measure other engines on the same keys and trees.
#[doc(hidden)]
pub mod parts;
mod progress;
pub mod replay;
mod report;
mod runner;
mod scan_pattern;
mod scans;
mod shape;
mod words;

pub use error::Error;
pub use experiment::Experiment;
pub use progress::Progress;
pub use report::{Report, Row};
pub use scan_pattern::{Prefixes, ScanPattern};
pub use scans::{ScanReport, ScanRow};
pub use shape::Shape;
