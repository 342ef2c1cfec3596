//! The properties block: tagged fields that describe a table and locate its parts.

use bytes::Bytes;
use fusekv_filter::ScanShape;

use super::compression::Compression;
use super::format::BlockHandle;
use crate::coding::{Decoder, FIRST_FORMAT, LATEST_FORMAT, put_bytes, put_varint};
use crate::entry::{KeyspaceId, Sequence};
use crate::prefix::FilterKeys;
use crate::stamp::StampSummary;

/// What a table says about itself.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableProperties {
    /// Entries, counting tombstones and each version of a key.
    pub entries: u64,
    /// Entries that delete their key.
    pub tombstones: u64,
    /// The number of data blocks.
    pub data_blocks: u64,
    /// The size of the data blocks on disk.
    pub data_bytes: u64,
    /// The size of the index on disk.
    pub index_bytes: u64,
    /// The size of the filter on disk.
    pub filter_bytes: u64,
    /// The distinct keys and prefixes in the filter.
    pub filter_keys: u64,
    /// The name of the policy that built the filter. `None` if the table has no filter.
    pub filter_policy: Option<String>,
    /// Whether the filter holds whole keys, prefixes or both.
    pub filter_holds: FilterKeys,
    /// Whether a filter was wanted, and its builder failed.
    pub filter_failed: bool,
    /// The name of the extractor whose prefixes are in the filter.
    pub prefix_extractor: Option<String>,
    /// The table's filters for scans.
    pub scan_filters: Vec<StoredScanFilter>,
    /// The compression that the writer tried on each data block.
    pub compression: Compression,
    /// The total length of the keys.
    pub raw_key_bytes: u64,
    /// The total length of the values.
    pub raw_value_bytes: u64,
    /// The first key. Empty if the table is.
    pub smallest_key: Bytes,
    /// The last key. Empty if the table is.
    pub largest_key: Bytes,
    /// The size of the whole file.
    pub file_bytes: u64,
    /// Whether the extractor kept its rule on every key. `None` if the writer did not check.
    pub(crate) keeps_prefix_rule: Option<bool>,
    /// The default, unless the table has expiring entries or operands.
    pub(crate) stamps: StampSummary,
    pub(crate) min_sequence: Sequence,
    pub(crate) max_sequence: Sequence,
    pub(crate) top_index: BlockHandle,
    pub(crate) filter: BlockHandle,
    /// The id and name of the keyspace that wrote the table, for a salvage without the manifest.
    pub(crate) keyspace: Option<(KeyspaceId, String)>,
    /// That keyspace's merge operator, for the same purpose.
    pub(crate) merge_operator: Option<String>,
}

/// A scan filter in a table's file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoredScanFilter {
    /// The shape of its cells.
    pub shape: ScanShape,
    /// The distinct cells of the table's keys.
    pub cells: u64,
    /// Its size on disk.
    pub bytes: u64,
    /// How far it starts before the end of the properties' payload.
    pub(super) from_end: u64,
    pub(super) checksum: u32,
}

impl StoredScanFilter {
    fn encode(&self) -> Vec<u8> {
        let mut field = Vec::new();
        put_bytes(&mut field, self.shape.to_string().as_bytes());
        for number in [self.cells, self.bytes, self.from_end, self.checksum.into()] {
            put_varint(&mut field, number);
        }
        field
    }

    fn decode(field: &[u8]) -> Option<Self> {
        let mut field = Decoder(field);
        Some(Self {
            shape: field.string()?.parse().ok()?,
            cells: field.varint()?,
            bytes: field.varint()?,
            from_end: field.varint()?,
            checksum: field.number()?,
        })
    }
}

// Tags are part of the format. A reader skips those that it does not know.
const SMALLEST_KEY: u64 = 1;
const LARGEST_KEY: u64 = 2;
const FILTER_POLICY: u64 = 3;
const PREFIX_EXTRACTOR: u64 = 4;
const COMPRESSION: u64 = 5;
const FILTER_HOLDS: u64 = 6;
const FILTER_FAILED: u64 = 7;
const KEYSPACE: u64 = 8;
const KEEPS_PREFIX_RULE: u64 = 9;
const MERGE_OPERATOR: u64 = 14;
const STAMPS: u64 = 15;
pub(super) const FIELDS_CHECKSUM: u8 = 10;
const SCAN_FILTER: u64 = 11;
pub(super) const SCAN_FILTER_BYTES: u8 = 12;

impl TableProperties {
    /// Entries that are merge operands.
    pub fn merge_operands(&self) -> u64 {
        self.stamps.operands
    }

    /// Entries that expire.
    pub fn expiring_entries(&self) -> u64 {
        self.stamps.expiring
    }

    pub(crate) fn format_version(&self) -> u32 {
        if self.stamps.is_empty() { FIRST_FORMAT } else { LATEST_FORMAT }
    }

    /// The plain numbers, each with its tag.
    fn numbers(&mut self) -> [(u64, &mut u64); 15] {
        [
            (16, &mut self.entries),
            (17, &mut self.tombstones),
            (18, &mut self.data_blocks),
            (19, &mut self.data_bytes),
            (20, &mut self.index_bytes),
            (21, &mut self.filter_bytes),
            (22, &mut self.filter_keys),
            (23, &mut self.raw_key_bytes),
            (24, &mut self.raw_value_bytes),
            (25, &mut self.min_sequence),
            (26, &mut self.max_sequence),
            (27, &mut self.top_index.offset),
            (28, &mut self.top_index.len),
            (29, &mut self.filter.offset),
            (30, &mut self.filter.len),
        ]
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        let keyspace = self.keyspace.as_ref().map(|(id, name)| {
            let mut field = Vec::new();
            put_varint(&mut field, (*id).into());
            put_bytes(&mut field, name.as_bytes());
            field
        });
        let mut stamps = Vec::new();
        self.stamps.encode(&mut stamps);
        let strings = [
            (SMALLEST_KEY, Some(&self.smallest_key[..])),
            (LARGEST_KEY, Some(&self.largest_key[..])),
            (FILTER_POLICY, self.filter_policy.as_deref().map(str::as_bytes)),
            (PREFIX_EXTRACTOR, self.prefix_extractor.as_deref().map(str::as_bytes)),
            (KEYSPACE, keyspace.as_deref()),
            (MERGE_OPERATOR, self.merge_operator.as_deref().map(str::as_bytes)),
            (STAMPS, (!self.stamps.is_empty()).then_some(&stamps[..])),
        ];
        for (tag, field) in strings {
            if let Some(field) = field {
                put_varint(&mut out, tag);
                put_bytes(&mut out, field);
            }
        }
        for filter in &self.scan_filters {
            put_varint(&mut out, SCAN_FILTER);
            put_bytes(&mut out, &filter.encode());
        }
        let codes = [
            (COMPRESSION, self.compression.code().into()),
            (FILTER_HOLDS, self.filter_holds.code()),
            (FILTER_FAILED, self.filter_failed.into()),
        ];
        let numbers = self.clone().numbers().map(|(tag, number)| (tag, *number));
        let rule = self.keeps_prefix_rule.map(|keeps| (KEEPS_PREFIX_RULE, keeps.into()));
        for (tag, number) in codes.into_iter().chain(rule).chain(numbers) {
            let mut field = Vec::new();
            put_varint(&mut field, number);
            put_varint(&mut out, tag);
            put_bytes(&mut out, &field);
        }
        out
    }

    pub(crate) fn decode(bytes: &[u8], file_bytes: u64) -> Option<Self> {
        let mut parsed = Self { file_bytes, ..Self::default() };
        let mut decoder = Decoder(bytes);
        while !decoder.is_empty() {
            let (tag, field) = (decoder.varint()?, decoder.bytes()?);
            let number = || Decoder(field).varint();
            let text = || String::from_utf8(field.to_vec()).ok();
            match tag {
                SMALLEST_KEY => parsed.smallest_key = Bytes::copy_from_slice(field),
                LARGEST_KEY => parsed.largest_key = Bytes::copy_from_slice(field),
                FILTER_POLICY => parsed.filter_policy = Some(text()?),
                PREFIX_EXTRACTOR => parsed.prefix_extractor = Some(text()?),
                COMPRESSION => {
                    parsed.compression = Compression::from_code(Decoder(field).number()?)?
                }
                FILTER_HOLDS => parsed.filter_holds = FilterKeys::from_code(number()?)?,
                FILTER_FAILED => parsed.filter_failed = number()? != 0,
                KEEPS_PREFIX_RULE => parsed.keeps_prefix_rule = Some(number()? != 0),
                // A filter of a shape from a later release is not used.
                SCAN_FILTER => parsed.scan_filters.extend(StoredScanFilter::decode(field)),
                STAMPS => parsed.stamps = StampSummary::decode(&mut Decoder(field))?,
                MERGE_OPERATOR => parsed.merge_operator = Some(text()?),
                KEYSPACE => {
                    let mut field = Decoder(field);
                    parsed.keyspace = Some((field.number()?, field.string()?));
                }
                _ => {
                    if let Some((_, slot)) =
                        parsed.numbers().into_iter().find(|known| known.0 == tag)
                    {
                        *slot = number()?;
                    }
                }
            }
        }
        (parsed.smallest_key <= parsed.largest_key).then_some(parsed)
    }
}
