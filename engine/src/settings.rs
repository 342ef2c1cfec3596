//! The options of a keyspace that shape its files, as the manifest keeps them.

use std::sync::Arc;

use fusekv_filter::{FilterPolicy, NoFilterPolicy};

use crate::coding::{Decoder, put_bytes, put_varint};
use crate::fs::Folder;
use crate::prefix::{FilterKeys, PrefixExtractor};
use crate::scan_settings::ScanSettings;
use crate::table::TableOptions;
use crate::table::compression::Compression;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) policy: String,
    pub(crate) extractor: Option<String>,
    pub(crate) filter_keys: FilterKeys,
    pub(crate) compression: Compression,
    pub(crate) block_size: usize,
    pub(crate) table_size: u64,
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
            block_size: self.block_size,
            fs: folder.unpinned_fs(),
            ..TableOptions::default()
        }
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        put_bytes(out, self.policy.as_bytes());
        out.push(self.extractor.is_some().into());
        put_bytes(out, self.extractor.as_deref().unwrap_or_default().as_bytes());
        put_varint(out, self.filter_keys.code());
        out.push(self.compression.code());
        put_varint(out, self.block_size as u64);
        put_varint(out, self.table_size);
        self.scans.encode(out);
    }

    pub(crate) fn decode(decoder: &mut Decoder<'_>) -> Option<Self> {
        Some(Self {
            policy: decoder.string()?,
            extractor: (decoder.byte()? != 0).then_some(decoder.string()?),
            filter_keys: FilterKeys::from_code(decoder.varint()?)?,
            compression: Compression::from_code(decoder.byte()?)?,
            block_size: decoder.number()?,
            table_size: decoder.varint()?,
            scans: ScanSettings::decode(decoder),
        })
    }
}
