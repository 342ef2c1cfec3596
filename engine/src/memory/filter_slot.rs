//! One filter of a table, as the budget sees it: what it could use, and reading or narrowing it.

use std::sync::Arc;

use fusekv_filter::{Filter, FilterPolicy};
use parking_lot::Mutex;

use super::allocation::{Demand, HEADER_BYTES};
use crate::error::{Result, catch_panic};
use crate::incidents::Incidents;
use crate::table::FilterState;
use crate::table::filter_block::{FilterScope, can_narrow, read_filter};
use crate::table::scan_filters::read_scan_filter;
use crate::versions::held_filter::HeldFilter;
use crate::versions::live_table::LiveTable;
use crate::versions::scan_filter::TableScanFilter;
use crate::versions::traffic::Traffic;
use crate::versions::tree::Tree;

/// A filter is not read again to gain less than this many bits per key.
const MIN_GROWTH_BITS: f64 = 0.01;

/// A filter that could be in memory.
pub(super) struct Slot {
    pub(super) tree: Arc<Tree>,
    pub(super) table: Arc<LiveTable>,
    pub(super) demand: Demand,
    /// What the plan gives it.
    pub(super) target: usize,
    kind: Kind,
}

enum Kind {
    Point(Arc<dyn FilterPolicy>),
    Scan(Arc<TableScanFilter>),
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
            earning_keys: properties.filter_keys,
            floor_bytes: 0,
        };
        let kind = Kind::Point(policy);
        Some(Self { tree: tree.clone(), table: table.clone(), demand, target: 0, kind })
    }

    /// `None` if the filter is neither in memory nor to be had. `probes` counts cells.
    pub(super) fn for_scans(
        tree: &Arc<Tree>,
        table: &Arc<LiveTable>,
        filter: &Arc<TableScanFilter>,
        probes: f64,
    ) -> Option<Self> {
        let held = filter.held().lock().clone();
        let full_bytes = match (filter.offer(), filter.readable()) {
            (Some(built), _) => built.memory_bytes(),
            (None, Some(stored)) => {
                held.full_bytes.unwrap_or((stored.bytes as usize).saturating_add(2 * HEADER_BYTES))
            }
            (None, None) => Some(held.bytes).filter(|&bytes| bytes > 0)?,
        };
        let (keys, can_narrow) = (filter.cells(), true);
        let demand =
            Demand { keys, probes, full_bytes, can_narrow, earning_keys: 0, floor_bytes: 0 };
        let kind = Kind::Scan(filter.clone());
        Some(Self { tree: tree.clone(), table: table.clone(), demand, target: 0, kind })
    }

    pub(super) fn is_for_scans(&self) -> bool {
        matches!(self.kind, Kind::Scan(_))
    }

    /// Whether a pass over the table has just built the filter.
    pub(super) fn is_on_offer(&self) -> bool {
        matches!(&self.kind, Kind::Scan(filter) if filter.offer().is_some())
    }

    pub(super) fn held(&self) -> &Mutex<HeldFilter> {
        match &self.kind {
            Kind::Point(_) => self.table.held(),
            Kind::Scan(filter) => filter.held(),
        }
    }

    pub(super) fn traffic(&self) -> &Traffic {
        match &self.kind {
            Kind::Point(_) => &self.table.traffic,
            Kind::Scan(filter) => &filter.traffic,
        }
    }

    fn update<T>(&self, change: impl FnOnce(&mut HeldFilter) -> T) -> T {
        change(&mut self.held().lock())
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.update(|held| held.bytes)
    }

    pub(super) fn bytes_of(&self, bits_per_key: f64) -> usize {
        (bits_per_key * self.demand.keys as f64 / 8.0) as usize
    }

    /// Whether reading the filter again would bring it nearer its target.
    pub(super) fn is_under(&self) -> bool {
        let had = self.update(|held| held.bytes.max(held.offered_bytes));
        had + self.bytes_of(MIN_GROWTH_BITS) < self.target
    }

    /// The filter in memory, narrowed to `bytes`. `None` if it cannot be, and must go.
    pub(super) fn narrow(&self, bytes: usize) -> Option<NewFilter> {
        let narrow =
            self.update(|held| held.filter.clone()).and_then(|filter| narrowed(&*filter, bytes));
        let offered = if narrow.is_some() { bytes } else { 0 };
        self.update(|held| held.offered_bytes = offered);
        narrow
    }

    /// Reads the filter, and fits it to the target and to the `available` bytes.
    pub(super) fn load(&self, available: usize, incidents: &Incidents) -> Option<NewFilter> {
        let read = self.read().inspect_err(|error| {
            incidents.report(error.clone(), "cannot read a filter");
            self.note_failure(FilterState::after(error));
        });
        let full = NewFilter::describe(read.ok()??)?;
        let allowed = if self.demand.can_narrow { self.target.min(available) } else { available };
        self.update(|held| {
            held.full_bytes = Some(full.bytes);
            held.offered_bytes = if self.demand.can_narrow { allowed } else { 0 };
        });
        if full.bytes <= allowed { Some(full) } else { narrowed(&*full.filter, allowed) }
    }

    /// The filter at its full width. `None` for one whose offer has ended since the plan was made.
    fn read(&self) -> Result<Option<Box<dyn Filter>>> {
        Ok(match &self.kind {
            Kind::Point(policy) => Some(read_filter(&self.table.file, &**policy)?),
            Kind::Scan(filter) => match (filter.offer(), filter.readable()) {
                (Some(built), _) => Some(Box::new(Arc::unwrap_or_clone(built))),
                (None, Some(stored)) => {
                    Some(Box::new(read_scan_filter(&self.table.file, &stored)?))
                }
                (None, None) => None,
            },
        })
    }

    fn note_failure(&self, state: FilterState) {
        let is_lasting = state != FilterState::Unloaded;
        self.update(|held| {
            if held.filter.is_none() {
                (held.state, held.is_unusable) = (state, is_lasting);
            } else if is_lasting {
                // The copy in memory is sound, and is now the widest there is.
                held.full_bytes = Some(held.bytes);
                held.is_unusable = self.is_for_scans();
            }
        });
    }
}

impl NewFilter {
    pub(super) fn describe(filter: Box<dyn Filter>) -> Option<Self> {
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
