//! How a table is written and read.

use std::sync::Arc;

use fusekv_filter::{BuildContext, FilterPolicy, ScanShape, default_policy, policy_by_name};

use super::compression::{Compression, check_zstd_level};
use super::format::MAX_BLOCK_SIZE_OPTION;
use crate::entry::KeyspaceId;
use crate::error::{Error, Result};
use crate::fs::{FileSystem, RealFileSystem, guarded};
use crate::prefix::{FilterKeys, FixedPrefix, PrefixExtractor};
use crate::scan_settings::MAX_NAMED_SHAPES;

/// How a table is written. A reader needs only the file system, and a policy or extractor that
/// is not built in.
#[derive(Debug, Clone)]
#[must_use]
pub struct TableOptions {
    pub(crate) policy: Arc<dyn FilterPolicy>,
    pub(crate) context: BuildContext,
    pub(crate) extractor: Option<Arc<dyn PrefixExtractor>>,
    pub(crate) filter_keys: FilterKeys,
    pub(crate) scan_shapes: Vec<ScanShape>,
    /// In place of the bits per key, for each cell of a scan filter.
    pub(crate) bits_per_cell: Option<f64>,
    pub(crate) compression: Compression,
    pub(crate) zstd_level: i32,
    pub(crate) block_size: usize,
    pub(crate) fs: Arc<dyn FileSystem>,
    pub(crate) keyspace: Option<(KeyspaceId, String)>,
    pub(crate) merge_operator: Option<String>,
}

impl Default for TableOptions {
    fn default() -> Self {
        Self {
            policy: default_policy(),
            context: BuildContext::new(10.0),
            extractor: None,
            filter_keys: FilterKeys::default(),
            scan_shapes: Vec::new(),
            bits_per_cell: None,
            compression: Compression::default(),
            zstd_level: 0,
            block_size: 4096,
            fs: guarded(Arc::new(RealFileSystem)),
            keyspace: None,
            merge_operator: None,
        }
    }
}

impl TableOptions {
    /// The kind of filter. The default is `fuse-ring`.
    pub fn filter_policy(mut self, policy: Arc<dyn FilterPolicy>) -> Self {
        self.policy = policy;
        self
    }

    /// The size that the policy is asked for. The default is 10.
    pub fn bits_per_key(mut self, bits: f64) -> Self {
        (self.context.bits_per_key, self.bits_per_cell) = (bits, None);
        self
    }

    /// Finds the prefixes for the filter. The default is none.
    pub fn prefix_extractor(mut self, extractor: Arc<dyn PrefixExtractor>) -> Self {
        self.extractor = Some(extractor);
        self
    }

    /// What the filter holds when there is an extractor. The default is keys and prefixes.
    pub fn filter_holds(mut self, keys: FilterKeys) -> Self {
        self.filter_keys = keys;
        self
    }

    /// Adds a scan filter of each shape, for [`may_contain_range`] and for a store that ingests the
    /// table. Each takes the [`bits_per_key`](Self::bits_per_key) for each of its cells. There may
    /// be up to 16, and by default there is none.
    ///
    /// [`may_contain_range`]: super::TableReader::may_contain_range
    pub fn scan_shapes(mut self, shapes: impl IntoIterator<Item = ScanShape>) -> Self {
        self.scan_shapes = distinct_shapes(shapes);
        self
    }

    /// The compression of data blocks. The default is LZ4.
    pub fn compression(mut self, compression: Compression) -> Self {
        self.compression = compression;
        self
    }

    /// How hard [`Compression::Zstd`] tries, from -7 (fastest) to 22 (smallest). The default is 3.
    pub fn zstd_level(mut self, level: i32) -> Self {
        self.zstd_level = level;
        self
    }

    /// The size of a data block before compression, up to 4 MiB. The default is 4 KiB.
    pub fn block_size(mut self, bytes: usize) -> Self {
        self.block_size = bytes;
        self
    }

    /// Where the file lives. The default is the operating system's file system.
    pub fn file_system(mut self, fs: Arc<dyn FileSystem>) -> Self {
        self.fs = guarded(fs);
        self
    }

    pub(super) fn check(&self) -> Result<()> {
        let bits = self.context.bits_per_key;
        if !(bits.is_finite() && bits >= 0.0) {
            return Err(Error::invalid(format!("bits per key must be 0 or more, not {bits}")));
        }
        check_block_size(self.block_size)?;
        check_zstd_level(self.zstd_level)?;
        check_shapes(&self.scan_shapes)?;
        self.compression.check_supported()
    }

    pub(super) fn policy_named(&self, name: &str) -> Option<Arc<dyn FilterPolicy>> {
        (self.policy.name() == name).then(|| self.policy.clone()).or_else(|| policy_by_name(name))
    }

    pub(super) fn extractor_named(&self, name: &str) -> Option<Arc<dyn PrefixExtractor>> {
        let given = self.extractor.clone().filter(|given| given.name() == name);
        given.or_else(|| FixedPrefix::by_name(name))
    }
}

pub(crate) fn check_block_size(bytes: usize) -> Result<()> {
    if (1..=MAX_BLOCK_SIZE_OPTION).contains(&bytes) {
        return Ok(());
    }
    Err(Error::invalid(format!("the block size must be from 1 byte to 4 MiB, not {bytes}")))
}

pub(crate) fn distinct_shapes(shapes: impl IntoIterator<Item = ScanShape>) -> Vec<ScanShape> {
    std::collections::BTreeSet::from_iter(shapes).into_iter().collect()
}

pub(crate) fn check_shapes(shapes: &[ScanShape]) -> Result<()> {
    match shapes.len() {
        ..=MAX_NAMED_SHAPES => Ok(()),
        count => Err(Error::invalid(format!(
            "at most {MAX_NAMED_SHAPES} scan shapes can be named, not {count}"
        ))),
    }
}
