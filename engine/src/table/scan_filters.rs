//! A table's scan filters: building them, storing them, and reading them back.
//!
//! The first release verifies that the blocks it knows cover the whole file, and skips properties
//! that it does not know. So the filters are stored as the last property:
//!
//! ```text
//! length and checksum of the fields | the fields | the scan filters | block trailer
//! ```
//!
//! The fields and each filter have their own checksums. Opening a table then reads only the fields,
//! and a damaged filter leaves the table readable.

use fusekv_filter::{FilterError, FilterSize, ScanFilter, ScanFilterBuilder, ScanShape};

use super::file::Table;
use super::format::{BlockHandle, TRAILER_BYTES, block_checksum};
use super::output::BlockOutput;
use super::properties::{FIELDS_CHECKSUM, SCAN_FILTER_BYTES, StoredScanFilter, TableProperties};
use crate::coding::{checksum, put_varint};
use crate::error::{Error, Result};
use crate::read_counts::Cause;

/// Builds a filter of each shape from the keys of one table.
pub(crate) struct ScanFilterBuilders(Vec<ScanFilterBuilder>);

impl ScanFilterBuilders {
    /// With no bits, it builds none.
    pub(crate) fn new(shapes: &[ScanShape], bits_per_cell: f64) -> Self {
        let size = FilterSize::BitsPerKey(bits_per_cell);
        Self(shapes.iter().filter_map(|&shape| ScanFilterBuilder::new(shape, size).ok()).collect())
    }

    #[inline]
    pub(crate) fn add(&mut self, key: &[u8]) {
        self.0.iter_mut().for_each(|builder| builder.add(key));
    }

    #[inline]
    pub(crate) fn cells(&self) -> u64 {
        self.0.iter().map(|builder| builder.cells() as u64).sum()
    }

    /// Frees each builder's scratch before it runs the next. One that fails costs only its filter.
    pub(crate) fn finish(self) -> impl Iterator<Item = ScanFilter> {
        self.0.into_iter().filter_map(|mut builder| {
            builder.finish().inspect_err(|error| tracing::warn!(%error, "no scan filter")).ok()
        })
    }
}

/// Lists `filters` in `properties`, and writes both as one block.
pub(super) fn write_properties(
    output: &mut BlockOutput,
    properties: &mut TableProperties,
    filters: impl Iterator<Item = ScanFilter>,
) -> Result<BlockHandle> {
    let filters: Vec<_> =
        filters.map(|it| (it.shape(), it.cells() as u64, it.to_bytes())).collect();
    if filters.is_empty() {
        return output.write(&properties.encode());
    }
    let mut from_end = filters.iter().map(|(.., bytes)| bytes.len() as u64).sum();
    let mut filters_lead = vec![SCAN_FILTER_BYTES];
    put_varint(&mut filters_lead, from_end);
    for (shape, cells, stored) in &filters {
        let (shape, cells, bytes) = (*shape, *cells, stored.len() as u64);
        let checksum = checksum(stored, 0);
        properties.scan_filters.push(StoredScanFilter { shape, cells, bytes, from_end, checksum });
        from_end -= bytes;
    }
    let fields = properties.encode();
    let sum = block_checksum(&fields, output.salt(), output.offset());
    let lead = [(fields.len() as u32).to_le_bytes(), sum.to_le_bytes()];
    let mut pieces = vec![&[FIELDS_CHECKSUM, 8][..], lead.as_flattened(), &fields, &filters_lead];
    pieces.extend(filters.iter().map(|(.., bytes)| &bytes[..]));
    output.write_pieces(&pieces)
}

/// Reads a scan filter at its stored width.
pub(crate) fn read_scan_filter(table: &Table, stored: &StoredScanFilter) -> Result<ScanFilter> {
    let payload_end = table.footer.properties.end().saturating_sub(TRAILER_BYTES as u64);
    let offset = payload_end.saturating_sub(stored.from_end);
    let damaged = |reason: &str| Error::corruption(&table.path, offset, reason);
    let bytes = table.read(BlockHandle { offset, len: stored.bytes }, Cause::FilterLoad)?;
    if checksum(&bytes, 0) != stored.checksum {
        return Err(damaged("the scan filter fails its checksum"));
    }
    match ScanFilter::open(bytes) {
        Ok(filter) if filter.shape() == stored.shape => Ok(filter),
        Ok(_) => Err(damaged("the scan filter has another shape than the properties say")),
        Err(FilterError::UnsupportedVersion(version)) => {
            Err(Error::NewerFormat { path: table.path.clone(), version })
        }
        Err(error) => Err(damaged(&error.to_string())),
    }
}
