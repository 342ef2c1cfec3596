//! The options that are given at each open.

use std::sync::Arc;

use fusekv_filter::FilterPolicy;

use super::keyspace::KeyspaceOptions;
use crate::clock::{Clock, SystemClock};
use crate::error::{Error, Result};
use crate::fs::{FileSystem, RealFileSystem};
use crate::merge_operator::MergeOperator;
use crate::prefix::PrefixExtractor;

/// How much memory the filters of all keyspaces may take. Zero turns them off.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum FilterBudget {
    /// An average over all keys in tables. Filters that cannot narrow, such as Bloom's, are built
    /// to this size and keep it when the budget changes.
    BitsPerKey(f64),
    /// A cap. When it binds, filters that cannot narrow are dropped, and answer "maybe".
    Bytes(usize),
}

impl Default for FilterBudget {
    fn default() -> Self {
        Self::BitsPerKey(10.0)
    }
}

impl FilterBudget {
    pub(crate) fn check(self) -> Result<()> {
        match self {
            Self::BitsPerKey(bits) if !(bits.is_finite() && bits >= 0.0) => {
                Err(Error::invalid(format!("bits per key must be 0 or more, not {bits}")))
            }
            _ => Ok(()),
        }
    }
}

/// How the filter budget is spread over tables.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FilterAllocation {
    /// By the tree's shape at first, then by the absent-key probes that each table gets.
    #[default]
    Traffic,
    /// By the tree's shape alone: small runs get more bits per key than large ones.
    Shape,
    /// The same bits per key for every table.
    Equal,
}

/// How to open a store. None of this is kept in it, except [`default_keyspace`](Self::default_keyspace).
#[derive(Debug, Clone)]
#[must_use]
pub struct Options {
    pub(crate) create_if_missing: bool,
    pub(crate) create_beside_other_files: bool,
    pub(crate) read_only: bool,
    pub(crate) secondary: bool,
    pub(crate) atomic_flush: bool,
    pub(crate) memory_limit: Option<usize>,
    pub(crate) memtable_size: Option<usize>,
    pub(crate) cache_size: Option<usize>,
    pub(crate) entry_cache_size: Option<usize>,
    pub(crate) filter_budget: Option<FilterBudget>,
    pub(crate) filter_allocation: FilterAllocation,
    pub(crate) scan_filters: bool,
    pub(crate) max_open_files: usize,
    pub(crate) direct_io: bool,
    pub(crate) io_uring: bool,
    pub(crate) background_threads: bool,
    pub(crate) compaction_threads: Option<usize>,
    pub(crate) compaction_paused: bool,
    pub(crate) default_keyspace: KeyspaceOptions,
    pub(crate) policies: Vec<Arc<dyn FilterPolicy>>,
    pub(crate) extractors: Vec<Arc<dyn PrefixExtractor>>,
    pub(crate) merge_operators: Vec<Arc<dyn MergeOperator>>,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) fs: Arc<dyn FileSystem>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            create_if_missing: true,
            create_beside_other_files: false,
            read_only: false,
            secondary: false,
            atomic_flush: false,
            memory_limit: None,
            memtable_size: None,
            cache_size: None,
            entry_cache_size: None,
            filter_budget: None,
            filter_allocation: FilterAllocation::default(),
            scan_filters: true,
            max_open_files: 512,
            direct_io: false,
            io_uring: true,
            background_threads: true,
            compaction_threads: None,
            compaction_paused: false,
            default_keyspace: KeyspaceOptions::default(),
            policies: Vec::new(),
            extractors: Vec::new(),
            merge_operators: Vec::new(),
            clock: Arc::new(SystemClock),
            fs: Arc::new(RealFileSystem),
        }
    }
}

impl Options {
    /// Whether to create a store if the folder is missing or empty. The default is yes.
    pub fn create_if_missing(mut self, create: bool) -> Self {
        self.create_if_missing = create;
        self
    }

    /// Whether a store may be created in a folder that holds other files, which it leaves alone. The
    /// default is no, so that a wrong path is an error.
    pub fn create_beside_other_files(mut self, create: bool) -> Self {
        self.create_beside_other_files = create;
        self
    }

    /// Opens without changing a byte. Other read-only handles may be open too, but no writer.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Opens for reading beside a writer, in this process or another. A secondary takes no lock and
    /// changes no byte. It sees a prefix of the logged writes, and moves on only in
    /// [`Db::catch_up`](crate::Db::catch_up).
    pub fn secondary(mut self, secondary: bool) -> Self {
        self.secondary = secondary;
        self
    }

    /// Flushes all keyspaces together, so that a crash keeps or loses an unlogged batch as a whole.
    /// It makes smaller tables of the keyspaces that take few writes. The default is no.
    pub fn atomic_flush(mut self, atomic: bool) -> Self {
        self.atomic_flush = atomic;
        self
    }

    /// One limit, of 1 MiB or more, for memtables, filters, indexes, caches and the scratch memory
    /// of background work. The store divides what no other option sets by the reads that it saves,
    /// and caches data in what writes are not using. The default is no limit.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// The size, from 1 KiB to 2 GiB, at which a keyspace's recent writes become a table. The default
    /// is 32 MiB, or a sixteenth of the memory limit if that is less.
    pub fn memtable_size(mut self, bytes: usize) -> Self {
        self.memtable_size = Some(bytes);
        self
    }

    /// The memory for cached data: blocks and single entries. 0 caches none. Indexes have their own
    /// share. The default is 64 MiB, or what the rest leaves of the memory limit.
    pub fn cache_size(mut self, bytes: usize) -> Self {
        self.cache_size = Some(bytes);
        self
    }

    /// Fixes the part of the [cache](Self::cache_size) that holds single entries. By default it
    /// follows the workload.
    pub fn entry_cache_size(mut self, bytes: usize) -> Self {
        self.entry_cache_size = Some(bytes);
        self
    }

    /// The memory for filters. Bits per key hold within half of the memory limit. The default is 10
    /// bits per key; with a limit and no [`cache_size`](Self::cache_size), it follows the workload.
    pub fn filter_budget(mut self, budget: FilterBudget) -> Self {
        self.filter_budget = Some(budget);
        self
    }

    /// How the filter budget is spread. The default follows the traffic.
    pub fn filter_allocation(mut self, allocation: FilterAllocation) -> Self {
        self.filter_allocation = allocation;
        self
    }

    /// Whether scans get filters of their own, which share the filter budget. The default is yes.
    /// With `false`, no keyspace learns, builds or loads any, whatever shapes it has stored.
    pub fn scan_filters(mut self, enabled: bool) -> Self {
        self.scan_filters = enabled;
        self
    }

    /// How many tables stay open for reading. The default is 512. The logs, the manifest and the
    /// tables being written take up to 16 more, with one more for each further compaction thread.
    /// [`io_uring`](Self::io_uring) takes one for each multi-get that is reading, and keeps up to 8.
    pub fn max_open_files(mut self, count: usize) -> Self {
        self.max_open_files = count;
        self
    }

    /// Reads tables past the operating system's page cache. The default is no.
    pub fn direct_io(mut self, direct: bool) -> Self {
        self.direct_io = direct;
        self
    }

    /// Whether a multi-get issues its reads together through Linux's `io_uring`. The default is yes,
    /// and where the system lacks or refuses that, or on a file system of your own, it reads one
    /// block at a time. Say no under a sandbox that kills the process for asking.
    pub fn io_uring(mut self, enabled: bool) -> Self {
        self.io_uring = enabled;
        self
    }

    /// Whether the store starts threads for flushes, compactions, housekeeping and reading ahead.
    /// Without them, writers do the work that cannot wait and [`Db::run_background_job`] does the rest.
    ///
    /// [`Db::run_background_job`]: crate::Db::run_background_job
    pub fn background_threads(mut self, threads: bool) -> Self {
        self.background_threads = threads;
        self
    }

    /// How many compactions may run in the background at once, from 1 to 64. The default is half of
    /// the processors, from 2 to 8.
    pub fn compaction_threads(mut self, count: usize) -> Self {
        self.compaction_threads = Some(count);
        self
    }

    /// Opens as if after [`Db::pause_compaction`](crate::Db::pause_compaction).
    pub fn compaction_paused(mut self, paused: bool) -> Self {
        self.compaction_paused = paused;
        self
    }

    /// The options of the keyspace named `default`.
    pub fn default_keyspace(mut self, options: KeyspaceOptions) -> Self {
        self.default_keyspace = options;
        self
    }

    /// Makes a policy of your own known by its name, for the keyspaces and tables that use it.
    pub fn register_policy(mut self, policy: Arc<dyn FilterPolicy>) -> Self {
        self.policies.push(policy);
        self
    }

    /// Makes an extractor of your own known by its name, for the keyspaces that use it.
    pub fn register_extractor(mut self, extractor: Arc<dyn PrefixExtractor>) -> Self {
        self.extractors.push(extractor);
        self
    }

    /// Makes a merge operator of your own known by its name, for the keyspaces that use it.
    pub fn register_merge_operator(mut self, operator: Arc<dyn MergeOperator>) -> Self {
        self.merge_operators.push(operator);
        self
    }

    /// The time by which entries expire. The default is the system's.
    pub fn clock(mut self, clock: Arc<dyn Clock>) -> Self {
        self.clock = clock;
        self
    }

    /// Where the store lives. The default is the operating system's file system.
    pub fn file_system(mut self, fs: Arc<dyn FileSystem>) -> Self {
        self.fs = fs;
        self
    }
}
