//! A table's scan filter of one shape, which it may not have yet.
//!
//! A table that was written without the filter gets it by a pass over its keys, once the reads that
//! the filter would have saved have cost as much as that pass. Such a filter lives only in memory.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fusekv_filter::{ScanFilter, ScanShape};
use parking_lot::Mutex;

use super::held_filter::HeldFilter;
use super::traffic::Traffic;
use crate::table::{FilterState, StoredScanFilter, TableProperties};

/// A pass reads ahead, so this many bytes of it cost about as much as one read of a block.
const PASS_BYTES_PER_READ: u64 = 32 << 10;
/// Fewer reads say too little of the traffic to size a filter by.
const MIN_PRICE: u64 = 64;
/// After a pass that the budget had little use for, the next costs this many times as much.
const BACKOFF: u64 = 8;

pub(crate) struct TableScanFilter {
    pub(crate) shape: ScanShape,
    pub(crate) stored: Option<StoredScanFilter>,
    /// Its absent probes are the scans that it skipped, or that its shape could have.
    pub(crate) traffic: Traffic,
    /// The distinct cells of the table's keys, or 0 until they are known.
    cells: AtomicU64,
    held: Mutex<HeldFilter>,
    /// What a pass has built, until the budget has taken as much of it as it wants.
    offer: Mutex<Option<Arc<ScanFilter>>>,
    /// The reads wasted since the last pass, and how many pay for the next.
    wasted_reads: AtomicU64,
    price: AtomicU64,
    first_price: u64,
}

impl TableScanFilter {
    pub(super) fn new(shape: ScanShape, table: &TableProperties) -> Arc<Self> {
        let stored = table.scan_filters.iter().find(|stored| stored.shape == shape).copied();
        let state = if stored.is_some() { FilterState::Unloaded } else { FilterState::NotBuilt };
        let reads = (table.data_bytes / PASS_BYTES_PER_READ).min(table.data_blocks);
        // Blocks that compress well still take their time to decode.
        let price = reads.max(table.data_blocks / 8).max(MIN_PRICE);
        Arc::new(Self {
            shape,
            stored,
            traffic: Traffic::default(),
            cells: stored.map_or(0, |stored| stored.cells).into(),
            held: Mutex::new(HeldFilter { state, ..HeldFilter::default() }),
            offer: Mutex::default(),
            wasted_reads: 0.into(),
            price: price.into(),
            first_price: price,
        })
    }

    pub(crate) fn cells(&self) -> u64 {
        self.cells.load(Relaxed)
    }

    pub(crate) fn held(&self) -> &Mutex<HeldFilter> {
        &self.held
    }

    /// The copy in the table's file, unless it has proved unusable.
    pub(crate) fn readable(&self) -> Option<StoredScanFilter> {
        self.stored.filter(|_| !self.held.lock().is_unusable)
    }

    /// Counts a read that a wide filter of this shape would have saved. Returns whether that has
    /// just made a pass due.
    pub(crate) fn count_wasted_read(&self) -> bool {
        self.wasted_reads.fetch_add(1, Relaxed) + 1 == self.price.load(Relaxed)
    }

    pub(crate) fn is_pass_due(&self) -> bool {
        self.wasted_reads.load(Relaxed) >= self.price.load(Relaxed) && self.readable().is_none()
    }

    pub(crate) fn offer(&self) -> Option<Arc<ScanFilter>> {
        self.offer.lock().clone()
    }

    pub(crate) fn make_offer(&self, built: ScanFilter) {
        self.cells.store(built.cells() as u64, Relaxed);
        self.held.lock().offered_bytes = 0;
        *self.offer.lock() = Some(Arc::new(built));
    }

    /// Ends a pass, before which the filter took `bytes_before`, and prices the next.
    pub(crate) fn end_pass(&self, bytes_before: usize) {
        *self.offer.lock() = None;
        let gained_bits = 8 * self.held.lock().bytes.saturating_sub(bytes_before) as u64;
        let dearer = self.price.load(Relaxed).saturating_mul(BACKOFF);
        self.price
            .store(if gained_bits > self.cells() { self.first_price } else { dearer }, Relaxed);
        self.wasted_reads.store(0, Relaxed);
    }
}
