//! The policy that users configure.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use fusekv_filter::{FuseFilter, FuseKind, ScanShape};
use slatedb::{BloomFilterPolicy, Filter, FilterBuilder, FilterPolicy, PrefixExtractor};

use crate::filter::{TableFilter, TableFilterBuilder};
use crate::old_bloom::OldBloomPolicy;
use crate::scan::ScanPolicy;
use crate::terms::Terms;

const BITS_PER_KEY: RangeInclusive<f64> = 2.0..=32.0;

/// Why a policy could not be made.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The size is out of range.
    #[error("bits per key must be 2 to 32, not {0}")]
    InvalidBitsPerKey(f64),
}

/// Fuse filters for SlateDB. The default is `fuse-ring` over whole keys, at 10 bits per key.
///
/// Kind and size may change from one open to the next. Tables written with another prefix
/// extractor or whole-key setting are read without their filter until they are compacted.
#[derive(Debug, Clone)]
#[must_use]
pub struct FuseFilterPolicy {
    kind: FuseKind,
    bits_per_key: f64,
    terms: Terms,
    name: String,
    shapes: BTreeSet<ScanShape>,
}

impl Default for FuseFilterPolicy {
    fn default() -> Self {
        let terms = Terms { whole_keys: true, extractor: None };
        let (name, shapes) = (terms.policy_name(), BTreeSet::new());
        Self { kind: FuseKind::Ring, bits_per_key: 10.0, name, terms, shapes }
    }
}

impl FuseFilterPolicy {
    /// Filters of `bits_per_key` for each distinct key and prefix; fractions count.
    ///
    /// # Errors
    /// Unless `bits_per_key` is from 2 to 32.
    pub fn new(bits_per_key: f64) -> Result<Self, Error> {
        if !BITS_PER_KEY.contains(&bits_per_key) {
            return Err(Error::InvalidBitsPerKey(bits_per_key));
        }
        Ok(Self { bits_per_key, ..Self::default() })
    }

    /// Sets the kind of filter to build. Tables of every kind are read whatever this says.
    pub fn with_kind(mut self, kind: FuseKind) -> Self {
        self.kind = kind;
        self
    }

    /// Adds each key's prefix to the filter, so that prefix scans skip tables too.
    pub fn with_prefix_extractor(mut self, extractor: Arc<dyn PrefixExtractor>) -> Self {
        self.terms.extractor = Some(extractor);
        self.name = self.terms.policy_name();
        self
    }

    /// Whether whole keys are in the filter, as they are by default. Without them, a get asks
    /// about its key's prefix; with no extractor either, the filter rules nothing out.
    pub fn with_whole_key_filtering(mut self, enabled: bool) -> Self {
        self.terms.whole_keys = enabled;
        self.name = self.terms.policy_name();
        self
    }

    /// Adds a filter of this shape to each table, so that the ranges and prefixes that it suits skip
    /// tables. It takes the bits per key for each cell. Call it again for more shapes.
    ///
    /// Each shape is a SlateDB policy of its own, which [`into_policies`](Self::into_policies) makes.
    pub fn with_scan_shape(mut self, shape: ScanShape) -> Self {
        self.shapes.insert(shape);
        self
    }

    /// The list for `with_filter_policies`: this policy, one for each scan shape, and readers of the
    /// Bloom filters that older tables have, whether SlateDB's default or one with this policy's
    /// prefix settings. No new Bloom filter is built.
    pub fn into_policies(self) -> Vec<Arc<dyn FilterPolicy>> {
        // The size matters only to building.
        let bloom = || BloomFilterPolicy::new(10);
        let mut alike = bloom().with_whole_key_filtering(self.terms.whole_keys);
        if let Some(extractor) = &self.terms.extractor {
            alike = alike.with_prefix_extractor(Arc::clone(extractor));
        }
        let mut policies: Vec<Arc<dyn FilterPolicy>> = vec![Arc::new(self.clone())];
        for &shape in &self.shapes {
            policies.push(Arc::new(ScanPolicy::new(shape, self.bits_per_key)));
        }
        if alike.name() != BloomFilterPolicy::NAME {
            policies.push(Arc::new(OldBloomPolicy(alike)));
        }
        policies.push(Arc::new(OldBloomPolicy(bloom())));
        policies
    }
}

impl FilterPolicy for FuseFilterPolicy {
    fn name(&self) -> &str {
        &self.name
    }

    fn builder(&self) -> Box<dyn FilterBuilder> {
        let terms = self.terms.clone();
        Box::new(TableFilterBuilder::new(terms, self.kind, self.bits_per_key))
    }

    fn decode(&self, data: &[u8]) -> Arc<dyn Filter> {
        TableFilter::shared(self.terms.clone(), FuseFilter::open(data.to_vec()))
    }

    fn estimate_size(&self, num_keys: usize) -> usize {
        (num_keys as f64 * self.bits_per_key / 8.0).ceil() as usize
    }

    fn supports_prefix_queries(&self) -> bool {
        self.terms.extractor.is_some()
    }
}
