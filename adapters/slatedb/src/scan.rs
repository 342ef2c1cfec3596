//! Filters for range and prefix scans. Each shape is a SlateDB policy of its own, so that adding or
//! removing one leaves a table's other filters in use.

use std::sync::Arc;

use fusekv_filter::{
    FilterError, FilterSize, ScanAnswer, ScanFilter, ScanFilterBuilder, ScanRange, ScanShape,
};
use slatedb::bytes::BufMut;
use slatedb::{Filter, FilterBuilder, FilterPolicy, FilterQuery, FilterTarget, RowEntry};

pub(crate) struct ScanPolicy {
    shape: ScanShape,
    bits_per_cell: f64,
    /// Part of the format: SlateDB matches a table's filters to policies by name.
    name: String,
}

impl ScanPolicy {
    pub(crate) fn new(shape: ScanShape, bits_per_cell: f64) -> Self {
        Self { shape, bits_per_cell, name: format!("fusekv.scan:{shape}") }
    }
}

impl FilterPolicy for ScanPolicy {
    fn name(&self) -> &str {
        &self.name
    }

    fn builder(&self) -> Box<dyn FilterBuilder> {
        let size = FilterSize::BitsPerKey(self.bits_per_cell);
        Box::new(TableBuilder(ScanFilterBuilder::new(self.shape, size)))
    }

    fn decode(&self, data: &[u8]) -> Arc<dyn Filter> {
        TableFilter::shared(ScanFilter::open(data.to_vec()))
    }

    /// There is at most one cell for each key.
    fn estimate_size(&self, num_keys: usize) -> usize {
        (num_keys as f64 * self.bits_per_cell / 8.0).ceil() as usize
    }

    fn supports_range_queries(&self) -> bool {
        true
    }

    /// SlateDB then asks for a prefix scan's bounds, which may be narrower than its prefix.
    fn supports_prefix_queries(&self) -> bool {
        false
    }
}

struct TableBuilder(Result<ScanFilterBuilder, FilterError>);

impl FilterBuilder for TableBuilder {
    /// Tombstones and merge operands count like values: skipping one would revive an older value.
    fn add_entry(&mut self, entry: &RowEntry) {
        if let Ok(builder) = &mut self.0 {
            builder.add(&entry.key);
        }
    }

    fn build(&mut self) -> Arc<dyn Filter> {
        let builder = self.0.as_mut().map_err(|error| error.clone());
        TableFilter::shared(builder.and_then(ScanFilterBuilder::finish))
    }
}

#[derive(Clone)]
struct TableFilter {
    /// `None` answers "maybe". It is stored as no bytes, which do not parse either.
    filter: Option<Arc<ScanFilter>>,
    stored_bytes: usize,
}

impl TableFilter {
    fn shared(filter: Result<ScanFilter, FilterError>) -> Arc<dyn Filter> {
        let filter =
            filter.inspect_err(|error| tracing::warn!(%error, "a table has no usable scan filter"));
        let stored_bytes = filter.as_ref().map_or(0, |filter| filter.to_bytes().len());
        Arc::new(Self { filter: filter.ok().map(Arc::new), stored_bytes })
    }
}

impl Filter for TableFilter {
    fn might_match(&self, query: &FilterQuery) -> bool {
        let range = match &query.target {
            FilterTarget::Point(_) => return true,
            FilterTarget::Prefix(prefix) => ScanRange::prefix(prefix),
            FilterTarget::Range { lower, upper } => {
                ScanRange::new(lower.as_ref().map(AsRef::as_ref), upper.as_ref().map(AsRef::as_ref))
            }
        };
        self.filter.as_ref().is_none_or(|filter| filter.ask(&range) != ScanAnswer::Empty)
    }

    fn encode(&self, writer: &mut dyn BufMut) {
        self.filter.iter().for_each(|filter| writer.put_slice(&filter.to_bytes()));
    }

    fn size(&self) -> usize {
        self.stored_bytes
    }

    /// The filter owns its bytes, so it pins no larger buffer.
    fn clamp_allocated_size(&self) -> Arc<dyn Filter> {
        Arc::new(self.clone())
    }
}
