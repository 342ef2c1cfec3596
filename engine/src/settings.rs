//! The options of a keyspace that shape its files, as the manifest keeps them.

use std::sync::Arc;

use fusekv_filter::{FilterPolicy, NoFilterPolicy};

use crate::clock::{Millis, NEVER};
use crate::coding::{Decoder, put_bytes, put_varint};
use crate::fs::Folder;
use crate::prefix::{FilterKeys, PrefixExtractor};
use crate::scan_settings::ScanSettings;
use crate::table::TableOptions;
use crate::table::compression::Compression;

// Tags of the fields that follow the fixed ones. They are part of the format, as are those from 16
// on, which are the scan settings'.
const ZSTD_LEVEL: u8 = 1;
const MERGE_OPERATOR: u8 = 2;
const TTL: u8 = 3;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) policy: String,
    pub(crate) extractor: Option<String>,
    pub(crate) filter_keys: FilterKeys,
    pub(crate) compression: Compression,
    pub(crate) block_size: usize,
    pub(crate) table_size: u64,
    /// 0 for the default.
    pub(crate) zstd_level: i32,
    pub(crate) merge_operator: Option<String>,
    /// For the writes that name none.
    pub(crate) ttl: Millis,
    pub(crate) scans: ScanSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            policy: fusekv_filter::default_policy().name().to_owned(),
            extractor: None,
            filter_keys: FilterKeys::default(),
            compression: Compression::default(),
            block_size: 4096,
            table_size: 32 << 20,
            zstd_level: 0,
            merge_operator: None,
            ttl: NEVER,
            scans: ScanSettings::default(),
        }
    }
}

impl Settings {
    /// How to write this keyspace's tables. An unknown `policy` gives them no filter.
    pub(crate) fn table_options(
        &self,
        policy: Option<Arc<dyn FilterPolicy>>,
        extractor: Option<Arc<dyn PrefixExtractor>>,
        folder: &Folder,
    ) -> TableOptions {
        TableOptions {
            policy: policy.unwrap_or_else(|| Arc::new(NoFilterPolicy)),
            extractor,
            filter_keys: self.filter_keys,
            compression: self.compression,
            zstd_level: self.zstd_level,
            block_size: self.block_size,
            fs: folder.unpinned_fs(),
            ..TableOptions::default()
        }
    }

    /// Whether a release that reads only the first format would do harm by forgetting these.
    pub(crate) fn needs_format_2(&self) -> bool {
        self.merge_operator.is_some() || self.ttl != NEVER
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        put_bytes(out, self.policy.as_bytes());
        out.push(self.extractor.is_some().into());
        put_bytes(out, self.extractor.as_deref().unwrap_or_default().as_bytes());
        put_varint(out, self.filter_keys.code());
        out.push(self.compression.code());
        put_varint(out, self.block_size as u64);
        put_varint(out, self.table_size);
        let mut put = |tag, is_set: bool, field: &[u8]| {
            if is_set {
                out.push(tag);
                put_bytes(out, field);
            }
        };
        let operator = self.merge_operator.as_deref();
        put(ZSTD_LEVEL, self.zstd_level != 0, &self.zstd_level.to_le_bytes());
        put(MERGE_OPERATOR, operator.is_some(), operator.unwrap_or_default().as_bytes());
        put(TTL, self.ttl != NEVER, &self.ttl.to_le_bytes());
        self.scans.encode(out);
    }

    pub(crate) fn decode(decoder: &mut Decoder<'_>) -> Option<Self> {
        let mut settings = Self {
            policy: decoder.string()?,
            extractor: (decoder.byte()? != 0).then_some(decoder.string()?),
            filter_keys: FilterKeys::from_code(decoder.varint()?)?,
            compression: Compression::from_code(decoder.byte()?)?,
            block_size: decoder.number()?,
            table_size: decoder.varint()?,
            scans: ScanSettings::decode(&mut decoder.clone()),
            ..Self::default()
        };
        while let Some((tag, field)) = decoder.byte().zip(decoder.bytes()) {
            match tag {
                ZSTD_LEVEL => settings.zstd_level = i32::from_le_bytes(field.try_into().ok()?),
                MERGE_OPERATOR => {
                    settings.merge_operator = Some(str::from_utf8(field).ok()?.to_owned())
                }
                TTL => settings.ttl = Millis::from_le_bytes(field.try_into().ok()?),
                _ => {}
            }
        }
        Some(settings)
    }
}
