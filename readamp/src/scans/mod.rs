//! Measures the reads that scan filters avoid.

mod report;
mod runner;

pub use report::{ScanReport, ScanRow};
pub(crate) use runner::run;
