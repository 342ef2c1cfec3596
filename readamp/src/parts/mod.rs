//! What an experiment is made of: keys dealt into a tree, misses, a store, counts and plots.
//!
//! Not part of the public API: it serves this project's benchmarks, and may change in any release.

mod count;
mod key_list;
mod misses;
pub mod plot;
mod scan_count;
mod scan_keys;
mod scan_workload;
mod scratch_fs;
mod store;
pub mod theory;
mod workload;

pub use count::{Enough, Subject, Tally, count_hits, count_misses};
pub use misses::{Misses, Traffic};
pub use scan_count::{ScanSubject, WARM_UP_SCANS, reads_per_scan, warm_up_scans};
pub use scan_workload::{MOST_ROWS, Scan, ScanWorkload};
pub(crate) use scratch_fs::{ScratchFileSystem, scratch_folder};
pub use store::{CountedStore, load_tree, store_options};
pub use workload::{VALUE_BYTES, Workload, value_of};

/// Hears which share of a step is done, and stops the step by returning an error.
pub type Tick<'a> = &'a mut dyn FnMut(f64) -> Result<(), crate::Error>;
