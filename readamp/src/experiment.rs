//! The settings of an experiment.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use fusekv::MAX_KEY_BYTES;
use fusekv::filter::{FilterPolicy, POLICY_NAMES, policy_by_name};

use crate::{Error, Prefixes, Progress, Report, ScanPattern, ScanReport, Shape, runner, scans};

/// As many as fit in 900 tables, which a process may keep open under the usual limit.
const MOST_GENERATED_KEYS: usize = 50_000_000;
const MOST_BITS_PER_KEY: f64 = 32.0;

#[derive(Debug, Clone)]
pub(crate) enum Keys {
    Generated(usize),
    Given(Vec<Vec<u8>>),
}

/// Compares filter policies on the same keys, the same tree and the same memory.
///
/// Values have 100 bytes and tables up to 8 MiB. The same settings give the same counts.
#[derive(Debug, Clone)]
#[must_use]
pub struct Experiment {
    pub(crate) keys: Keys,
    pub(crate) policies: Vec<Arc<dyn FilterPolicy>>,
    pub(crate) bits_per_key: f64,
    pub(crate) shape: Shape,
    pub(crate) misses: Option<u64>,
    pub(crate) seed: u64,
    pub(crate) direct_io: bool,
    pub(crate) sweep: Vec<f64>,
    pub(crate) scan_patterns: Vec<ScanPattern>,
    pub(crate) prefixes: Prefixes,
    pub(crate) scratch_dir: PathBuf,
}

impl Default for Experiment {
    /// A million generated keys in a settled tree, under each built-in policy at 10 bits per key.
    fn default() -> Self {
        let built_in = POLICY_NAMES.iter().filter_map(|name| policy_by_name(name));
        Self {
            keys: Keys::Generated(1_000_000),
            policies: built_in.collect(),
            bits_per_key: 10.0,
            shape: Shape::default(),
            misses: None,
            seed: 1,
            direct_io: false,
            sweep: Vec::new(),
            scan_patterns: ScanPattern::ALL.to_vec(),
            prefixes: Prefixes::default(),
            scratch_dir: std::env::temp_dir(),
        }
    }
}

impl Experiment {
    /// A useful range of bits per key for [`sweep`](Self::sweep).
    pub const SWEEP: &[f64] = &[2.0, 4.0, 7.0, 10.0, 13.0, 16.0, 20.0];

    /// Stores this many random keys of 16 bytes: from 3 to 50 million.
    pub fn generated_keys(mut self, count: usize) -> Self {
        self.keys = Keys::Generated(count);
        self
    }

    /// Uses your keys, in any order. Repeats count once, and up to half of the rest are held out
    /// of the store to serve as misses.
    pub fn given_keys(mut self, keys: Vec<Vec<u8>>) -> Self {
        self.keys = Keys::Given(keys);
        self
    }

    /// The policies to compare. Of several with one name, the first is used.
    pub fn policies(mut self, policies: impl IntoIterator<Item = Arc<dyn FilterPolicy>>) -> Self {
        self.policies.clear();
        for policy in policies {
            if self.policies.iter().all(|kept| kept.name() != policy.name()) {
                self.policies.push(policy);
            }
        }
        self
    }

    /// The filter memory that each policy may use, from 0 to 32 bits per key.
    pub fn bits_per_key(mut self, bits: f64) -> Self {
        self.bits_per_key = bits;
        self
    }

    /// The sizes of the tree's runs.
    pub fn shape(mut self, shape: Shape) -> Self {
        self.shape = shape;
        self
    }

    /// Looks up exactly this many absent keys for each row, or half of the given keys if that
    /// is fewer. Unset, it is 5 million, and a row ends early once it has wasted so many reads
    /// that more would tell nothing.
    pub fn misses(mut self, count: u64) -> Self {
        self.misses = Some(count);
        self
    }

    /// Decides the generated keys, the run that each key is in, and the lookups.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Reads past the page cache, so that the times are those of the disk.
    pub fn direct_io(mut self, direct: bool) -> Self {
        self.direct_io = direct;
        self
    }

    /// Also measures each policy at each of these bits per key, for [`Report::sweep`].
    pub fn sweep(mut self, bits_per_key: &[f64]) -> Self {
        self.sweep = bits_per_key.to_vec();
        self.sweep.sort_by(f64::total_cmp);
        self.sweep.dedup();
        self
    }

    /// The keys and scans that [`run_scans`](Self::run_scans) generates. The default is all kinds.
    pub fn scan_patterns(mut self, patterns: &[ScanPattern]) -> Self {
        self.scan_patterns = patterns.to_vec();
        self
    }

    /// What [`run_scans`](Self::run_scans) scans given keys for. A tenth of these prefixes are held
    /// out of the store, with their keys. The default is those of 4 to 8 bytes.
    pub fn prefixes(mut self, prefixes: Prefixes) -> Self {
        self.prefixes = prefixes;
        self
    }

    /// The folder in which temporary stores are made, by default the system's. It needs room for
    /// twice the keys and values.
    pub fn scratch_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.scratch_dir = dir.into();
        self
    }

    /// Runs the experiment. Its temporary stores are removed whatever the outcome.
    ///
    /// # Errors
    /// A setting is out of range, a store fails, or a lookup gives a wrong answer.
    pub fn run(&self) -> Result<Report, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// Like [`run`](Self::run), but calls `on_progress` many times a second.
    ///
    /// # Errors
    /// As for `run`, and [`Error::Cancelled`] as soon as `on_progress` breaks.
    pub fn run_with(
        &self,
        mut on_progress: impl FnMut(Progress<'_>) -> ControlFlow<()>,
    ) -> Result<Report, Error> {
        self.check().map_err(Error::InvalidSetting)?;
        runner::run(self, &mut on_progress)
    }

    /// Measures scans in place of lookups: the reads that the default policy's store makes without
    /// scan filters, and with those that it learns. [`misses`](Self::misses) sets the number of empty
    /// scans, by default 100,000. The policies and the sweep play no part.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_scans(&self) -> Result<ScanReport, Error> {
        self.run_scans_with(|_| ControlFlow::Continue(()))
    }

    /// Like [`run_scans`](Self::run_scans), but calls `on_progress` many times a second.
    ///
    /// # Errors
    /// As for [`run_with`](Self::run_with).
    pub fn run_scans_with(
        &self,
        mut on_progress: impl FnMut(Progress<'_>) -> ControlFlow<()>,
    ) -> Result<ScanReport, Error> {
        self.check().map_err(Error::InvalidSetting)?;
        scans::run(self, &mut on_progress)
    }

    fn check(&self) -> Result<(), String> {
        if self.policies.is_empty() {
            return Err("no filter policy was given".into());
        }
        if self.misses == Some(0) {
            return Err("the number of misses must be at least 1".into());
        }
        let mut budgets = self.sweep.iter().chain([&self.bits_per_key]);
        if let Some(bits) = budgets.find(|bits| !(0.0..=MOST_BITS_PER_KEY).contains(*bits)) {
            return Err(format!("bits per key must be from 0 to {MOST_BITS_PER_KEY}, not {bits}"));
        }
        match &self.keys {
            Keys::Generated(count) if *count > MOST_GENERATED_KEYS => {
                Err(format!("at most {MOST_GENERATED_KEYS} keys can be generated, not {count}"))
            }
            Keys::Generated(_) => Ok(()),
            Keys::Given(keys) => match keys.iter().position(|key| key.len() > MAX_KEY_BYTES) {
                Some(index) => Err(format!(
                    "key {} has {} bytes, and the limit is {MAX_KEY_BYTES}",
                    index + 1,
                    keys[index].len()
                )),
                None => Ok(()),
            },
        }
    }
}
