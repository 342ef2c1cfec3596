//! How new tables are written: the keyspace's settings, and the width of their filters.

use std::sync::Arc;

use fusekv_filter::BuildReason;

use crate::compaction::{Compaction, Destination, JobLimits, TableOutput, TableSpec, Targets};
use crate::env::Env;
use crate::memory::Memory;
use crate::memtable::Memtable;
use crate::options::FilterBudget;
use crate::table::TableOptions;
use crate::table::filter_block::can_narrow;
use crate::versions::tree::Tree;
use crate::versions::{LAST_LEVEL, Version, VersionSet};

const DEFAULT_BITS_PER_KEY: f64 = 10.0;
const MAX_STORED_BITS: f64 = 32.0;
/// Tables store more bits than the average, so that the budget can give them more without a
/// rewrite. Small runs earn many more. The oldest run earns a few where its traffic is skewed.
const SPARE_BITS_OF_OLDEST_RUN: f64 = 6.0;
const SPARE_BITS_OF_NEWER_RUNS: f64 = 14.0;
/// Under a cap, a filter that cannot narrow is built no wider: the store may yet grow.
const MAX_RIGID_BITS_UNDER_CAP: f64 = 16.0;

pub(crate) struct TableFactory {
    env: Arc<Env>,
    versions: Arc<VersionSet>,
    memory: Arc<Memory>,
}

/// What tables are about to be written for.
struct Purpose {
    reason: BuildReason,
    level: Option<usize>,
    /// The entries that the store gains.
    new_entries: u64,
    keys_per_table: Option<usize>,
    /// The runs that are read, and the size of their average entry.
    input_runs: usize,
    entry_bytes: usize,
}

impl TableFactory {
    pub(super) fn new(env: Arc<Env>, versions: Arc<VersionSet>, memory: Arc<Memory>) -> Self {
        Self { env, versions, memory }
    }

    /// The store's own folder.
    pub(crate) fn destination(&self) -> Destination<'_> {
        let (folder, file_numbers) = (self.env.folder(), self.env.file_numbers());
        Destination { folder, caches: self.memory.caches(), file_numbers }
    }

    pub(crate) fn targets(&self, tree: &Tree, version: &Version) -> Targets {
        let limits = self.memory.limits();
        let limits = JobLimits {
            memtable_bytes: limits.memtable_bytes() as u64,
            max_filter_keys: limits.max_filter_keys(),
            block_bytes: limits.merge_block_bytes(),
        };
        Targets::new(version, limits, tree.settings().table_size)
    }

    pub(crate) fn for_flush<'a>(
        &self,
        tree: &Tree,
        memtables: &[Arc<Memtable>],
        destination: Destination<'a>,
    ) -> TableOutput<'a> {
        let entries: usize = memtables.iter().map(|memtable| memtable.entries()).sum();
        let purpose = Purpose {
            reason: BuildReason::Flush,
            level: Some(0),
            new_entries: entries as u64,
            keys_per_table: Some(entries),
            input_runs: 0,
            entry_bytes: memtables.iter().map(|memtable| memtable.bytes()).sum::<usize>()
                / entries.max(1),
        };
        TableOutput::new(destination, self.spec(tree, &purpose))
    }

    /// The `running` compactions, this one among them, share the scratch memory.
    pub(super) fn for_compaction<'a>(
        &'a self,
        tree: &Tree,
        job: &Compaction,
        version: &'a Version,
        running: usize,
    ) -> TableOutput<'a> {
        // In level 0, a second table could count as a second run.
        let table_bytes = if job.output_level == 0 { u64::MAX } else { tree.settings().table_size };
        let entries: u64 = job.inputs.iter().map(|run| run.entries()).sum();
        let bytes: u64 = job.inputs.iter().map(|run| run.bytes()).sum();
        let purpose = Purpose {
            reason: BuildReason::Compaction,
            level: Some(job.output_level),
            new_entries: 0,
            keys_per_table: Some((entries / bytes.div_ceil(table_bytes.max(1))) as usize),
            input_runs: job.inputs.len(),
            entry_bytes: (bytes / entries.max(1)) as usize,
        };
        let align_with = version.overlapping(job.output_level + 1, &job.range());
        let mut spec = TableSpec { table_bytes, align_with, ..self.spec(tree, &purpose) };
        spec.max_filter_keys = spec.max_filter_keys.div_ceil(running.max(1) as u64);
        TableOutput::new(self.destination(), spec)
    }

    /// For a table writer whose table `tree` will ingest.
    pub(crate) fn options_for_ingest(&self, tree: &Tree) -> TableOptions {
        let purpose = Purpose {
            reason: BuildReason::Standalone,
            level: None,
            new_entries: 0,
            keys_per_table: None,
            input_runs: 0,
            entry_bytes: 0,
        };
        self.options(tree, &purpose)
    }

    fn spec<'a>(&self, tree: &Tree, purpose: &Purpose) -> TableSpec<'a> {
        let keys = purpose.keys_per_table.unwrap_or(0);
        let mut scratch = self.memory.reserve_for_job(keys, purpose.input_runs);
        scratch.cover(purpose.entry_bytes);
        let keyspace = Some((tree.id(), tree.name().to_owned()));
        let merge_operator = tree.settings().merge_operator;
        TableSpec {
            options: TableOptions { keyspace, merge_operator, ..self.options(tree, purpose) },
            table_bytes: u64::MAX,
            max_filter_keys: self.memory.limits().max_filter_keys(),
            align_with: &[],
            scratch,
        }
    }

    fn options(&self, tree: &Tree, purpose: &Purpose) -> TableOptions {
        let settings = tree.settings();
        let policy = tree.policy_named(&settings.policy);
        let mut options = settings.table_options(policy, tree.extractor(), self.env.folder());
        options.scan_shapes = tree.scan_shapes();
        options.bits_per_cell = Some(self.stored_bits(true, purpose));
        let (context, most_keys) = (&mut options.context, self.memory.limits().max_filter_keys());
        context.bits_per_key = self.stored_bits(can_narrow(&*options.policy), purpose);
        (context.level, context.reason) = (purpose.level, purpose.reason);
        context.expected_keys = purpose.keys_per_table.map(|keys| keys.min(most_keys as usize));
        options
    }

    fn stored_bits(&self, can_narrow: bool, purpose: &Purpose) -> f64 {
        let average = match self.memory.filters().budget() {
            FilterBudget::BitsPerKey(bits) => bits,
            FilterBudget::Bytes(cap) => {
                let entries = self.versions.table_entries() + purpose.new_entries;
                let bits = 8.0 * cap as f64 / entries.max(1) as f64;
                if can_narrow { bits } else { bits.min(MAX_RIGID_BITS_UNDER_CAP) }
            }
        };
        let spare = match purpose.level {
            Some(LAST_LEVEL) => SPARE_BITS_OF_OLDEST_RUN,
            _ => SPARE_BITS_OF_NEWER_RUNS,
        };
        let bits = match can_narrow {
            true => average.max(DEFAULT_BITS_PER_KEY).ceil() + spare,
            // A budget of zero may be raised, and then the filter should be there.
            false if average == 0.0 => DEFAULT_BITS_PER_KEY,
            false => average,
        };
        bits.min(MAX_STORED_BITS)
    }
}
