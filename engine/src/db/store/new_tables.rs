//! How new tables are written: the keyspace's settings, and the width of their filters.

use std::sync::Arc;

use fusekv_filter::{BuildContext, BuildReason, NoFilterPolicy};

use super::Store;
use super::tree::Tree;
use crate::compaction::output::Output;
use crate::db::FilterBudget;
use crate::table::TableOptions;
use crate::table::filter_block::can_narrow;

const DEFAULT_BITS_PER_KEY: f64 = 10.0;
const MAX_STORED_BITS: f64 = 32.0;
/// Tables store more bits than the average, so that the budget can give them more without a
/// rewrite. Small runs earn many more. The oldest run earns a few where its traffic is skewed.
const SPARE_BITS_OF_OLDEST_RUN: f64 = 6.0;
const SPARE_BITS_OF_NEWER_RUNS: f64 = 14.0;
/// Under a cap, a filter that cannot narrow is built no wider: the store may yet grow.
const MAX_RIGID_BITS_UNDER_CAP: f64 = 16.0;

/// What tables are about to be written for.
pub(super) struct Purpose {
    pub(super) reason: BuildReason,
    pub(super) level: Option<usize>,
    pub(super) is_oldest_run: bool,
    /// The entries that the store gains.
    pub(super) new_entries: u64,
    pub(super) keys_per_table: Option<usize>,
}

impl Store {
    pub(super) fn output(&self, tree: &Tree, purpose: &Purpose) -> Output<'_> {
        Output {
            folder: &self.folder,
            caches: &self.caches,
            next_file_number: &self.next_file_number,
            options: TableOptions {
                keyspace: Some((tree.id, tree.name.clone())),
                ..self.table_options(tree, purpose)
            },
            table_bytes: u64::MAX,
            max_filter_keys: self.memory.max_filter_keys,
            align_with: &[],
            abort: None,
        }
    }

    pub(crate) fn options_for_ingest(&self, tree: &Tree) -> TableOptions {
        let reason = BuildReason::Standalone;
        self.table_options(
            tree,
            &Purpose {
                reason,
                level: None,
                is_oldest_run: false,
                new_entries: 0,
                keys_per_table: None,
            },
        )
    }

    fn table_options(&self, tree: &Tree, purpose: &Purpose) -> TableOptions {
        let settings = tree.settings.lock().clone();
        let policy = self
            .registry
            .policy_for(tree, &settings.policy)
            .unwrap_or_else(|| Arc::new(NoFilterPolicy));
        let mut context = BuildContext::new(self.stored_bits(can_narrow(&*policy), purpose));
        (context.level, context.reason) = (purpose.level, purpose.reason);
        context.expected_keys =
            purpose.keys_per_table.map(|keys| keys.min(self.memory.max_filter_keys as usize));
        TableOptions {
            policy,
            context,
            extractor: settings.extractor.and_then(|name| self.registry.extractor(&name)),
            filter_keys: settings.filter_keys,
            compression: settings.compression,
            block_size: settings.block_size,
            fs: self.folder.unpinned_fs(),
            keyspace: None,
        }
    }

    fn stored_bits(&self, can_narrow: bool, purpose: &Purpose) -> f64 {
        let budget = self.tuning.lock().budget;
        let average = match budget {
            FilterBudget::BitsPerKey(bits) => bits,
            FilterBudget::Bytes(cap) => {
                let runs = self
                    .trees()
                    .iter()
                    .flat_map(|tree| tree.version().runs.clone())
                    .collect::<Vec<_>>();
                let entries =
                    runs.iter().map(|run| run.entries()).sum::<u64>() + purpose.new_entries;
                let bits = 8.0 * cap as f64 / entries.max(1) as f64;
                if can_narrow { bits } else { bits.min(MAX_RIGID_BITS_UNDER_CAP) }
            }
        };
        let spare =
            if purpose.is_oldest_run { SPARE_BITS_OF_OLDEST_RUN } else { SPARE_BITS_OF_NEWER_RUNS };
        let bits = match can_narrow {
            true => average.max(DEFAULT_BITS_PER_KEY).ceil() + spare,
            // A budget of zero may be raised, and then the filter should be there.
            false if average == 0.0 => DEFAULT_BITS_PER_KEY,
            false => average,
        };
        bits.min(MAX_STORED_BITS)
    }
}
