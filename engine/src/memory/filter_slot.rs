//! One table's filter, as the budget sees it: what it could use, and reading or narrowing it.

use std::sync::Arc;

use fusekv_filter::{Filter, FilterPolicy};

use super::allocation::{Demand, HEADER_BYTES};
use crate::error::catch_panic;
use crate::table::FilterState;
use crate::table::filter_block::{FilterScope, can_narrow, read_filter};
use crate::versions::live_table::LiveTable;
use crate::versions::tree::Tree;

/// A filter is not read again to gain less than this many bits per key.
const MIN_GROWTH_BITS: f64 = 0.01;

/// A table whose filter could be in memory.
pub(super) struct Slot {
    pub(super) tree: Arc<Tree>,
    pub(super) table: Arc<LiveTable>,
    pub(super) demand: Demand,
    /// What the plan gives it.
    pub(super) target: usize,
    policy: Arc<dyn FilterPolicy>,
}

/// A filter that no reader sees yet.
pub(super) struct NewFilter {
    pub(super) filter: Arc<dyn Filter>,
    pub(super) bytes: usize,
    pub(super) false_positive_rate: Option<f64>,
}

impl Slot {
    /// `None` if the table has no filter that can be used.
    pub(super) fn new(tree: &Arc<Tree>, table: &Arc<LiveTable>, probes: f64) -> Option<Self> {
        let (properties, held) = (table.properties(), table.filter());
        let name = properties.filter_policy.as_deref().filter(|_| !held.is_unusable)?;
        let Some(policy) = tree.policy_named(name) else {
            table.update_filter(|held| held.state = FilterState::UnknownPolicy);
            return None;
        };
        let scope = FilterScope::new(properties, tree.current().tables.extractor.as_deref());
        let stored_bytes = (properties.filter.len as usize).saturating_add(2 * HEADER_BYTES);
        let demand = Demand {
            keys: properties.filter_keys,
            // No read can ask a filter of another extractor's prefixes.
            probes: if scope.whole_keys || scope.prefixes { probes } else { 0.0 },
            full_bytes: held.full_bytes.unwrap_or(stored_bytes),
            can_narrow: can_narrow(&*policy),
        };
        Some(Self { tree: tree.clone(), table: table.clone(), demand, target: 0, policy })
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.table.update_filter(|held| held.bytes)
    }

    pub(super) fn bytes_of(&self, bits_per_key: f64) -> usize {
        (bits_per_key * self.demand.keys as f64 / 8.0) as usize
    }

    /// Whether reading the filter again would bring it nearer its target.
    pub(super) fn is_under(&self) -> bool {
        let had = self.table.update_filter(|held| held.bytes.max(held.offered_bytes));
        had + self.bytes_of(MIN_GROWTH_BITS) < self.target
    }

    /// The filter in memory, narrowed to `bytes`. `None` if it cannot be, and must go.
    pub(super) fn narrow(&self, bytes: usize) -> Option<NewFilter> {
        let narrow = self.table.filter().filter.and_then(|filter| narrowed(&*filter, bytes));
        let offered = if narrow.is_some() { bytes } else { 0 };
        self.table.update_filter(|held| held.offered_bytes = offered);
        narrow
    }

    /// Reads the filter, and fits it to the target and to the `available` bytes.
    pub(super) fn load(&self, available: usize) -> Option<NewFilter> {
        let read = read_filter(&self.table.file, &*self.policy).inspect_err(|error| {
            tracing::warn!(%error, "cannot read a filter");
            self.note_failure(FilterState::after(error));
        });
        let full = NewFilter::describe(read.ok()?)?;
        let allowed = if self.demand.can_narrow { self.target.min(available) } else { available };
        self.table.update_filter(|held| {
            held.full_bytes = Some(full.bytes);
            held.offered_bytes = if self.demand.can_narrow { allowed } else { 0 };
        });
        if full.bytes <= allowed { Some(full) } else { narrowed(&*full.filter, allowed) }
    }

    fn note_failure(&self, state: FilterState) {
        let is_lasting = state != FilterState::Unloaded;
        self.table.update_filter(|held| {
            if held.filter.is_none() {
                (held.state, held.is_unusable) = (state, is_lasting);
            } else if is_lasting {
                // The copy in memory is sound, and is now the widest there is.
                held.full_bytes = Some(held.bytes);
            }
        });
    }
}

impl NewFilter {
    fn describe(filter: Box<dyn Filter>) -> Option<Self> {
        let described = catch_panic(|| (filter.memory_bytes(), filter.false_positive_rate()));
        let (bytes, false_positive_rate) = described.ok()?;
        Some(Self { filter: filter.into(), bytes, false_positive_rate })
    }
}

/// The filter may be a user's, so its word on the size is checked.
fn narrowed(filter: &dyn Filter, bytes: usize) -> Option<NewFilter> {
    let narrow = catch_panic(|| filter.narrowed(bytes)).ok()??;
    NewFilter::describe(narrow).filter(|narrow| narrow.bytes <= bytes)
}
