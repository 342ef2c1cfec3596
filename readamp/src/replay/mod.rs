//! Runs a trace of a workload at several memory limits, and counts all disk reads by their cause.
//!
//! ```
//! use fusekv_readamp::replay::{Replay, trace};
//!
//! let keys: String = (0..20_000).map(|n| format!("user{}\n", n * n % 3_001)).collect();
//! let trace = trace::Reader::new(keys.as_bytes(), &trace::Options::default())?;
//! let report = Replay::new([1 << 20, 8 << 20]).run(trace)?;
//! println!("{report}");
//! assert_eq!(report.runs[0].keys_found, report.runs[0].keys_sought);
//! # Ok::<(), fusekv_readamp::Error>(())
//! ```

mod advice;
mod fill;
mod play;
mod plot;
mod report;
mod runner;
mod script;
mod text;
mod values;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::PathBuf;

use fusekv::Options;
pub use fusekv_trace as trace;

use crate::{Error, Progress};
pub use report::{Memory, Operations, Reads, ReadsByCause, Report, Run};

const LEAST_MEMORY_BYTES: usize = 1 << 20;

/// How to replay a trace.
///
/// The trace is read once, into a temporary file, so it may come from a pipe. Each limit then gets
/// its own copy of the same store. No background thread runs, so the same input gives the same counts.
#[derive(Debug, Clone)]
#[must_use]
pub struct Replay {
    limits: Vec<usize>,
    store: Option<PathBuf>,
    options: Options,
    keyspaces: BTreeMap<u32, String>,
    warm_up: Option<u64>,
    scan_length: usize,
    value_size: u32,
    scratch_dir: PathBuf,
}

impl Replay {
    /// A replay at each of these [memory limits](Options::memory_limit), in bytes. If there is only
    /// one, twice that is [tried too](Report::doubled).
    pub fn new(memory_limits: impl IntoIterator<Item = usize>) -> Self {
        let mut limits = Vec::from_iter(memory_limits);
        limits.sort_unstable();
        limits.dedup();
        Self {
            limits,
            store: None,
            options: Options::default(),
            keyspaces: BTreeMap::new(),
            warm_up: None,
            scan_length: 10,
            value_size: 100,
            scratch_dir: std::env::temp_dir(),
        }
    }

    /// Starts from a copy of this store, which is opened read-only. By default the store is filled
    /// with each key that the trace reads or deletes before it writes it.
    pub fn store(mut self, folder: impl Into<PathBuf>) -> Self {
        self.store = Some(folder.into());
        self
    }

    /// What else to open the stores with, such as a filter policy of your own. The replay sets the
    /// memory limit, the file system, the threads, and whether a store is created or read-only.
    pub fn store_options(mut self, options: Options) -> Self {
        self.options = options;
        self
    }

    /// The keyspace for one of the trace's column families. Family 0, which is all of a trace in
    /// text, goes to `default`. With a [store](Self::store) of your own, any other needs this call.
    pub fn keyspace(mut self, column_family: u32, name: impl Into<String>) -> Self {
        self.keyspaces.insert(column_family, name.into());
        self
    }

    /// How many operations run before reads are counted. Default: a quarter of them.
    pub fn warm_up(mut self, operations: u64) -> Self {
        self.warm_up = Some(operations);
        self
    }

    /// How many entries a seek reads, which no trace records. Default: 10.
    pub fn scan_length(mut self, entries: usize) -> Self {
        self.scan_length = entries;
        self
    }

    /// The bytes in a value whose size the trace does not give. Default: 100.
    pub fn value_size(mut self, bytes: u32) -> Self {
        self.value_size = bytes;
        self
    }

    /// Where the temporary files go. On the store's own file system its tables are linked rather
    /// than copied. Default: the system's temporary folder.
    pub fn scratch_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.scratch_dir = folder.into();
        self
    }

    /// Replays `trace`.
    ///
    /// # Errors
    /// A setting is out of range, the trace is malformed or empty, or a store fails.
    pub fn run(&self, trace: trace::Reader<'_>) -> Result<Report, Error> {
        self.run_with(trace, |_| ControlFlow::Continue(()))
    }

    /// Like [`run`](Self::run), but tells `on_progress` how far it is, and stops if that breaks.
    ///
    /// # Errors
    /// Those of [`run`](Self::run), and [`Error::Cancelled`].
    pub fn run_with(
        &self,
        trace: trace::Reader<'_>,
        mut on_progress: impl FnMut(Progress<'_>) -> ControlFlow<()>,
    ) -> Result<Report, Error> {
        self.check()?;
        runner::run(self, trace, &mut on_progress)
    }

    fn check(&self) -> Result<(), Error> {
        let problem = match self.limits.first() {
            None => "a replay needs a memory limit".to_owned(),
            Some(bytes @ ..LEAST_MEMORY_BYTES) => {
                format!("a memory limit must be at least 1 MiB, not {bytes} bytes")
            }
            _ if self.scan_length == 0 => "a seek must read at least one entry".to_owned(),
            _ if self.value_size as usize > fusekv::MAX_VALUE_BYTES => {
                format!("a value may have at most {} bytes", fusekv::MAX_VALUE_BYTES)
            }
            _ => return Ok(()),
        };
        Err(Error::InvalidSetting(problem))
    }
}
