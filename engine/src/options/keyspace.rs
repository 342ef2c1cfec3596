//! The options that shape a keyspace's files.

use std::sync::Arc;
use std::time::Duration;

use fusekv_filter::{FilterPolicy, ScanShape};

use crate::clock::{Millis, millis};
use crate::compaction_filter::CompactionFilter;
use crate::error::{Error, Result};
use crate::merge_operator::MergeOperator;
use crate::prefix::{FilterKeys, PrefixExtractor};
use crate::settings::Settings;
use crate::table::compression::{Compression, check_zstd_level};
use crate::table::{check_block_size, check_shapes, distinct_shapes};

/// How a keyspace writes new tables, merges and expires. The store keeps these options, except the
/// compaction filter, and one that is not set stays as it was. Old tables remain readable, and
/// change when they are compacted.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct KeyspaceOptions {
    pub(crate) policy: Option<Arc<dyn FilterPolicy>>,
    /// `Some(None)` removes the stored extractor.
    pub(crate) extractor: Option<Option<Arc<dyn PrefixExtractor>>>,
    filter_keys: Option<FilterKeys>,
    compression: Option<Compression>,
    block_size: Option<usize>,
    table_size: Option<u64>,
    scan_shapes: Option<Vec<ScanShape>>,
    learns_scan_shapes: Option<bool>,
    zstd_level: Option<i32>,
    /// `Some(None)` removes the stored operator.
    pub(crate) merge_operator: Option<Option<Arc<dyn MergeOperator>>>,
    ttl: Option<Millis>,
    /// `Some(None)` removes the filter.
    pub(crate) compaction_filter: Option<Option<Arc<dyn CompactionFilter>>>,
}

impl KeyspaceOptions {
    /// The kind of filter. Default: `fuse-ring`. The store keeps only its name. If a later open
    /// does not know that name, the filters answer "maybe" and new tables have none.
    pub fn filter_policy(mut self, policy: Arc<dyn FilterPolicy>) -> Self {
        self.policy = Some(policy);
        self
    }

    /// Finds the prefixes for the filter. Default: none. The store keeps only its name.
    pub fn prefix_extractor(mut self, extractor: Arc<dyn PrefixExtractor>) -> Self {
        self.extractor = Some(Some(extractor));
        self
    }

    /// Removes the prefix extractor.
    pub fn no_prefix_extractor(mut self) -> Self {
        self.extractor = Some(None);
        self
    }

    /// What the filter holds when there is an extractor. Default: keys and prefixes.
    pub fn filter_holds(mut self, keys: FilterKeys) -> Self {
        self.filter_keys = Some(keys);
        self
    }

    /// Up to 16 shapes that every new table gets a scan filter of, beside those that the keyspace
    /// learns. Default: none. Their memory comes from the filter budget, as scans earn it.
    pub fn scan_shapes(mut self, shapes: impl IntoIterator<Item = ScanShape>) -> Self {
        self.scan_shapes = Some(distinct_shapes(shapes));
        self
    }

    /// Whether the keyspace learns the shapes of scan filters from its scans. Default: yes.
    /// `false` also forgets the shapes that it has learned.
    pub fn learn_scan_shapes(mut self, learn: bool) -> Self {
        self.learns_scan_shapes = Some(learn);
        self
    }

    /// The compression of data blocks. Default: LZ4.
    pub fn compression(mut self, compression: Compression) -> Self {
        self.compression = Some(compression);
        self
    }

    /// The size of a data block before compression, up to 4 MiB. Default: 4 KiB.
    pub fn block_size(mut self, bytes: usize) -> Self {
        self.block_size = Some(bytes);
        self
    }

    /// The size that compaction aims for in a table. Default: 32 MiB.
    pub fn table_size(mut self, bytes: u64) -> Self {
        self.table_size = Some(bytes);
        self
    }

    /// How hard [`Compression::Zstd`] tries, from -7 (fastest) to 22 (smallest). Default: 3.
    pub fn zstd_level(mut self, level: i32) -> Self {
        self.zstd_level = Some(level);
        self
    }

    /// What [`merge`](crate::Keyspace::merge) does. Default: none. The store keeps only its name. If
    /// a later open does not know that name, merged keys give errors and keep their operands.
    ///
    /// While the keyspace holds operands, a change to another name is refused: compact it first.
    pub fn merge_operator(mut self, operator: Arc<dyn MergeOperator>) -> Self {
        self.merge_operator = Some(Some(operator));
        self
    }

    /// Removes the merge operator, under the same condition as a change.
    pub fn no_merge_operator(mut self) -> Self {
        self.merge_operator = Some(None);
        self
    }

    /// How long later writes live, unless they [say otherwise](crate::WriteOptions::ttl). Ingested
    /// tables do not expire. Default: for ever, which is `Duration::MAX`.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.ttl = Some(millis(ttl));
        self
    }

    /// Keeps, drops or changes values in compactions. Default: none. The store does not keep it, so
    /// give it after each open.
    pub fn compaction_filter(mut self, filter: Arc<dyn CompactionFilter>) -> Self {
        self.compaction_filter = Some(Some(filter));
        self
    }

    /// Removes the compaction filter.
    pub fn no_compaction_filter(mut self) -> Self {
        self.compaction_filter = Some(None);
        self
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.zstd_level.map_or(Ok(()), check_zstd_level)?;
        self.block_size.map_or(Ok(()), check_block_size)?;
        self.scan_shapes.as_deref().map_or(Ok(()), check_shapes)?;
        if self.table_size == Some(0) {
            return Err(Error::invalid("the table size must be more than 0"));
        }
        self.compression.map_or(Ok(()), Compression::check_supported)
    }

    pub(crate) fn applied_to(&self, stored: &Settings) -> Settings {
        Settings {
            policy: self.policy.as_ref().map_or(&*stored.policy, |policy| policy.name()).to_owned(),
            extractor: match &self.extractor {
                Some(chosen) => chosen.as_ref().map(|extractor| extractor.name().to_owned()),
                None => stored.extractor.clone(),
            },
            filter_keys: self.filter_keys.unwrap_or(stored.filter_keys),
            compression: self.compression.unwrap_or(stored.compression),
            block_size: self.block_size.unwrap_or(stored.block_size),
            table_size: self.table_size.unwrap_or(stored.table_size),
            scans: stored.scans.with(self.scan_shapes.as_deref(), self.learns_scan_shapes),
            zstd_level: self.zstd_level.unwrap_or(stored.zstd_level),
            merge_operator: match &self.merge_operator {
                Some(chosen) => chosen.as_ref().map(|operator| operator.name().to_owned()),
                None => stored.merge_operator.clone(),
            },
            ttl: self.ttl.unwrap_or(stored.ttl),
        }
    }
}
