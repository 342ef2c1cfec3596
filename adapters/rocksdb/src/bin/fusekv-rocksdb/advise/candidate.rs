//! The filters on offer, and what each is expected to cost and to pass.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::RangeInclusive;

use anyhow::Result;
use fusekv_filter::{Filter, FilterSize, FuseBuilder, FuseFilter, FuseKind};
use serde::Serialize;

use super::inspect::TrialFilter;
use super::layout::Partitions;

/// Larger fuse filters pass the same share as one of this size.
const LARGEST_SAMPLE: usize = 16_384;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Bloom,
    Ribbon,
    Fuse,
}

impl Kind {
    pub(super) const ALL: [Self; 3] = [Self::Bloom, Self::Ribbon, Self::Fuse];

    /// The kind that a table's properties name.
    pub(super) fn of_policy(name: &str) -> Option<Self> {
        match name {
            "bloomfilter" | "rocksdb.BuiltinBloomFilter" => Some(Self::Bloom),
            "ribbonfilter" => Some(Self::Ribbon),
            "fusekv.fuse" => Some(Self::Fuse),
            _ => None,
        }
    }

    /// The settings to try, in tenths of a bit.
    pub(super) fn settings(self) -> RangeInclusive<u32> {
        match self {
            Self::Bloom | Self::Ribbon => 10..=640,
            Self::Fuse => 20..=320,
        }
    }
}

/// How a table's entries are divided among filters.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) entries: usize,
    pub(super) partitions: Option<Partitions>,
    pub(super) index_partitions: usize,
}

/// A kind of filter at one setting.
pub(super) struct Candidate {
    pub(super) kind: Kind,
    bits: f64,
    model: TrialFilter,
    fuse_rates: RefCell<HashMap<usize, f64>>,
}

impl Candidate {
    pub(super) fn new(kind: Kind, tenths: u32) -> Result<Self> {
        let bits = f64::from(tenths) / 10.0;
        let model = TrialFilter::new(&option_string(kind, bits))?;
        Ok(Self { kind, bits, model, fuse_rates: RefCell::default() })
    }

    /// The value for `filter_policy=`.
    pub(super) fn setting(&self) -> String {
        option_string(self.kind, self.bits)
    }

    /// The entries at which RocksDB ends a filter and starts the next.
    pub(super) fn entries_per_filter(&self, shape: Shape) -> usize {
        let Some(partitions) = shape.partitions else { return usize::MAX };
        let most = self.model.entries_within(partitions.bytes);
        match partitions.follow_index {
            true => most.min(shape.entries.div_ceil(shape.index_partitions.max(1))).max(1),
            false => most.max(1),
        }
    }

    pub(super) fn expected_bytes(&self, shape: Shape) -> f64 {
        let each = self.entries_per_filter(shape);
        let bytes = |entries| if entries == 0 { 0 } else { self.model.bytes_for(entries) };
        (shape.entries / each * bytes(each.min(shape.entries)) + bytes(shape.entries % each)) as f64
    }

    pub(super) fn expected_rate(&self, shape: Shape) -> Result<f64> {
        let entries = self.entries_per_filter(shape).min(shape.entries).max(1);
        if self.kind != Kind::Fuse {
            return Ok(self.model.false_positive_rate(entries));
        }
        // A fuse filter knows its rate, which depends on its size alone. Sizes that agree in their
        // first three bits share a sample.
        let dropped = entries.ilog2().saturating_sub(2);
        let entries = (entries >> dropped << dropped).min(LARGEST_SAMPLE);
        if let Some(rate) = self.fuse_rates.borrow().get(&entries) {
            return Ok(*rate);
        }
        let mut builder = FuseBuilder::new(FuseKind::Ring, FilterSize::BitsPerKey(self.bits))?;
        (0..entries as u64).for_each(|hash| builder.add_hash(hash));
        let rate = FuseFilter::open(builder.finish()?)?.false_positive_rate().unwrap_or(1.0);
        self.fuse_rates.borrow_mut().insert(entries, rate);
        Ok(rate)
    }
}

fn option_string(kind: Kind, bits: f64) -> String {
    match kind {
        Kind::Bloom => format!("bloomfilter:{bits}"),
        // Without the last field, flushes write Bloom filters.
        Kind::Ribbon => format!("ribbonfilter:{bits}:-1"),
        Kind::Fuse => format!("fusekv.fuse:fuse-ring:{bits}"),
    }
}

/// The smallest setting of `kind` that is `enough`, or else the largest.
pub(super) fn smallest(
    kind: Kind,
    mut enough: impl FnMut(&Candidate) -> Result<bool>,
) -> Result<Candidate> {
    let (mut low, mut high) = kind.settings().into_inner();
    while low < high {
        let middle = low.midpoint(high);
        match enough(&Candidate::new(kind, middle)?)? {
            true => high = middle,
            false => low = middle + 1,
        }
    }
    Candidate::new(kind, low)
}
