//! Filters for prefixes and bounded ranges.
//!
//! A shape maps a key to a cell (`shape`), and a range to the cells that its keys could have
//! (`cells`). A scan filter is a fuse filter of the cells of a set of keys (`filter`). `choose`
//! finds the shapes that suit a sample of scans.

mod cells;
mod choose;
mod filter;
mod range;
mod shape;

pub use choose::{EmptyScan, ShapeChoice, choose_shapes};
pub use filter::{ScanAnswer, ScanFilter, ScanFilterBuilder};
pub use range::ScanRange;
pub use shape::ScanShape;
