//! Asks a table's filters about a scan, and learns from the reads that then find nothing.

use std::cell::{LazyCell, OnceCell};
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use fusekv_filter::internals::EmptyScan;
use fusekv_filter::{HashedKey, ScanAnswer, ScanRange};

use super::view::ReadView;
use crate::counters::{Counters, ThreadCounters};
use crate::key::KeyRange;
use crate::prefix::prefix_of_range;
use crate::table::cursor::TableCursor;
use crate::table::filter_block::may_contain;
use crate::versions::live_table::LiveTable;
use crate::versions::scan_filter::TableScanFilter;
use crate::versions::scan_sampler::ScanSampler;
use crate::versions::super_version::{ScanFilters, TableFilter};

/// Nothing is learned from scans whose two bounds are longer than this.
const MAX_SAMPLED_BOUNDS_BYTES: usize = 1024;
/// No cell that a range asks for ends more than this many bytes after its bounds do.
const MAX_WINDOW_BYTES: usize = 16;

/// One scan, ready to ask any table.
pub(super) struct Prober<'a> {
    view: &'a ReadView<'a>,
    bounds: &'a KeyRange,
    range: ScanRange<'a>,
    /// The extractor's prefix of all keys in the range.
    prefix: Option<HashedKey<'a>>,
    watched: OnceCell<Arc<WatchedScan>>,
}

pub(super) enum Probe {
    Skip,
    Read(Box<Watch>),
}

impl<'a> Prober<'a> {
    pub(super) fn new(view: &'a ReadView<'a>, bounds: &'a KeyRange) -> Self {
        let (range, extractor) = (scan_range(bounds), view.current.tables.extractor.as_deref());
        let prefix = extractor.and_then(|extractor| prefix_of_range(extractor, &range));
        let prefix = prefix.map(|prefix| HashedKey::new(&bounds.start[..prefix.len()]));
        Self { view, bounds, range, prefix, watched: OnceCell::new() }
    }

    pub(super) fn probe(&self, level: usize, table: &LiveTable, filter: &TableFilter) -> Probe {
        let counters = self.view.counters.local();
        let skip = || {
            counters.levels[level].scan_probes.add(1);
            counters.levels[level].scan_negatives.add(1);
            Probe::Skip
        };
        let (mut has_passed, mut abstained) = (false, 0);
        let prefix = self.prefix.filter(|_| filter.scope.scans);
        if let Some((filter, prefix)) = filter.filter.as_deref().zip(prefix) {
            if !may_contain(filter, prefix) {
                table.traffic.stripes[counters.stripe].prefix_probes.add(1);
                return skip();
            }
            has_passed = true;
        }
        if let Some(scans) = &filter.scans {
            for (at, filter) in scans.filters.iter().enumerate() {
                match filter.as_ref().map(|filter| filter.ask_range(&self.range)) {
                    Some(ScanAnswer::Empty) => {
                        self.count_skip(scans, at, counters);
                        return skip();
                    }
                    Some(ScanAnswer::Maybe) => has_passed = true,
                    Some(ScanAnswer::Abstain) => abstained |= 1 << at,
                    None => {}
                }
            }
        }
        counters.levels[level].scan_probes.add(has_passed.into());
        let scan = self.watched.get_or_init(|| {
            let (counters, sampler) = (self.view.counters.clone(), self.view.sampler.clone());
            Arc::new(WatchedScan { bounds: self.bounds.clone(), counters, sampler })
        });
        Probe::Read(Box::new(Watch {
            scan: scan.clone(),
            shapes: filter.scans.as_ref().map(|scans| scans.shapes.clone()),
            abstained,
            prefix_len: prefix.map(|prefix| prefix.bytes().len()),
            has_passed,
        }))
    }

    /// The scan filter at `first` is the first that found the range empty.
    fn count_skip(&self, scans: &ScanFilters, first: usize, counters: &ThreadCounters) {
        scans.shapes[first].traffic.stripes[counters.stripe].absent_probes.add(1);
        if is_sampled(self.bounds, counters, self.view.sampler) {
            let skipping = scans.shapes.iter().zip(&scans.filters).filter(|(_, filter)| {
                filter.as_ref().is_some_and(|it| it.ask_range(&self.range) == ScanAnswer::Empty)
            });
            let shapes = skipping.map(|(it, _)| it.shape).collect();
            let scan = EmptyScan::skipped(self.range.clone(), shapes);
            self.view.sampler.add(scan, bytes_of(self.bounds));
        }
    }
}

struct WatchedScan {
    bounds: KeyRange,
    counters: Arc<Counters>,
    sampler: Arc<ScanSampler>,
}

/// Waits for a scan's first seek in a table that has keys on both sides of the range.
pub(crate) struct Watch {
    scan: Arc<WatchedScan>,
    shapes: Option<Arc<[Arc<TableScanFilter>]>>,
    /// A bit for each of `shapes`.
    abstained: u32,
    /// The length of the extractor's prefix, if the table's filter can answer for it.
    prefix_len: Option<usize>,
    /// Whether any filter said "maybe".
    has_passed: bool,
}

impl Watch {
    /// `cursor` is on the first entry at or after `key`.
    pub(super) fn after_seek(
        self,
        key: &[u8],
        level: usize,
        table: &LiveTable,
        cursor: &TableCursor,
    ) {
        let bounds = &self.scan.bounds;
        if !bounds.ends_after(cursor.key()) && *key <= *bounds.start {
            self.count_wasted_read(level, table, cursor);
        }
    }

    /// `cursor` is on the last entry before `key`.
    pub(super) fn after_seek_before(
        self,
        key: Option<&[u8]>,
        level: usize,
        table: &LiveTable,
        cursor: &TableCursor,
    ) {
        let bounds = &self.scan.bounds;
        if *cursor.key() < *bounds.start && key.is_none_or(|key| !bounds.ends_after(key)) {
            self.count_wasted_read(level, table, cursor);
        }
    }

    fn count_wasted_read(&self, level: usize, table: &LiveTable, cursor: &TableCursor) {
        let WatchedScan { bounds, counters, sampler } = &*self.scan;
        let counters = counters.local();
        counters.levels[level].empty_scan_reads.add(1);
        counters.levels[level].scan_false_positives.add(self.has_passed.into());
        let most_bytes = bytes_of(bounds) + MAX_WINDOW_BYTES;
        let neighbours = LazyCell::new(|| cursor.keys_around(&bounds.start, most_bytes));
        if let Some(len) = self.prefix_len
            && !neighbours.iter().any(|key| key.starts_with(&bounds.start[..len]))
        {
            // More bits for the extractor's filter would have saved this read.
            return table.traffic.stripes[counters.stripe].prefix_probes.add(1);
        }
        let scan =
            LazyCell::new(|| EmptyScan::read(scan_range(bounds), &neighbours[0], &neighbours[1]));
        let mut shapes = self.shapes.iter().flat_map(|shapes| shapes.iter().enumerate());
        if let Some((_, filter)) =
            shapes.find(|(at, it)| self.abstained >> at & 1 == 0 && scan.suits(it.shape))
        {
            filter.traffic.stripes[counters.stripe].absent_probes.add(1);
            filter.traffic.stripes[counters.stripe].false_positives.add(1);
            if filter.count_wasted_read() {
                sampler.wake();
            }
        }
        if is_sampled(bounds, counters, sampler) {
            sampler.add(scan.clone(), bytes_of(bounds) + neighbours[0].len() + neighbours[1].len());
        }
    }
}

/// Counts an empty scan, and says whether the sampler wants it.
fn is_sampled(bounds: &KeyRange, counters: &ThreadCounters, sampler: &ScanSampler) -> bool {
    counters.empty_scans.add(1);
    sampler.wants(counters.empty_scans.get()) && bytes_of(bounds) <= MAX_SAMPLED_BOUNDS_BYTES
}

fn scan_range(bounds: &KeyRange) -> ScanRange<'_> {
    ScanRange::new(Included(&bounds.start), bounds.end.as_deref().map_or(Unbounded, Excluded))
}

fn bytes_of(bounds: &KeyRange) -> usize {
    bounds.start.len() + bounds.end.as_ref().map_or(0, Vec::len)
}
