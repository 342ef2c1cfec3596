//! From a wanted size to a width, and from a width to a false-positive rate.
//!
//! Sizes decide stored bytes, so only arithmetic that rounds alike on every machine is used.

use super::format::{MAX_WIDTH, Shape};
use super::place::FuseKind;
use crate::FilterError;

/// Below this many keys the header would eat a budget in bits per key.
const TINY_KEYS: u32 = 64;

/// How large a fuse filter is. Sizes beyond what 32-bit fingerprints give are clamped to that.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum FilterSize {
    /// Fingerprints of this many bits, at least 1. The false-positive rate is `2^-width`.
    Width(u8),
    /// The smallest filter whose false-positive rate is at most this, between 0 and 1.
    FalsePositiveRate(f64),
    /// The best filter within this many bits for each distinct key, headers included.
    ///
    /// Sets of fewer than 64 keys get fingerprints of this width instead, rounded up. No filter is
    /// smaller than its headers: 23 bytes, and 4 for each shard of a ring after the first.
    BitsPerKey(f64),
}

impl FilterSize {
    pub(super) fn check(self) -> Result<Self, FilterError> {
        let problem = match self {
            Self::Width(0) => "the width must be at least 1 bit".to_owned(),
            Self::FalsePositiveRate(rate) if !(rate > 0.0 && rate < 1.0) => {
                format!("the false-positive rate must be above 0 and below 1, not {rate}")
            }
            Self::BitsPerKey(bits) if bits.is_nan() || bits <= 0.0 => {
                format!("bits per key must be above 0, not {bits}")
            }
            _ => return Ok(self),
        };
        Err(FilterError::InvalidSize(problem))
    }

    pub(super) fn may_be_fractional(self) -> bool {
        !matches!(self, Self::Width(_))
    }

    /// `shape` at the greatest whole width that it may get, however many slots a ring adds to it.
    pub(super) fn upper_bound(self, shape: Shape) -> Shape {
        let sized = self.apply(shape);
        match self {
            Self::FalsePositiveRate(_) if sized.wide_slots > 0 => {
                shape.with_bits(u64::from(sized.width) + 1, 0)
            }
            _ => sized,
        }
    }

    /// Sets the widths of `shape`.
    pub(super) fn apply(self, shape: Shape) -> Shape {
        match self {
            Self::Width(width) => shape.with_bits(width.into(), 0),
            Self::BitsPerKey(bits) if shape.keys < TINY_KEYS => {
                shape.with_bits(bits.ceil() as u64, 0)
            }
            Self::BitsPerKey(bits) => {
                shape.within((f64::from(shape.keys) * bits / 8.0) as u64, MAX_WIDTH)
            }
            Self::FalsePositiveRate(rate) => {
                let width = (1..=MAX_WIDTH).take_while(|&width| whole_rate(width) >= rate).count();
                let wide_share = 2.0 * (1.0 - rate / whole_rate(width as u8));
                shape.with_bits(width as u64, wide_slots_for(&shape, wide_share))
            }
        }
    }
}

impl Shape {
    /// The widest shape that takes at most `max_bytes`, or else the one with no bits at all.
    pub(super) fn within(self, max_bytes: u64, max_width: u8) -> Self {
        let spare_bits = |width| {
            let whole = self.with_bits(width, 0).total_bytes();
            max_bytes.saturating_sub(whole).saturating_mul(8)
        };
        let width = spare_bits(0) / u64::from(self.slots.max(1));
        let width = width.min(max_width.into());
        self.with_bits(width, spare_bits(width))
    }

    fn with_bits(self, width: u64, wide_slots: u64) -> Self {
        let (width, wide_slots) = match wide_slots {
            0 => (width, 0),
            all if all >= u64::from(self.slots) => (width.saturating_add(1), 0),
            some => (width, some as u32),
        };
        Self {
            width: width.min(MAX_WIDTH.into()) as u8,
            wide_slots: if width < MAX_WIDTH.into() { wide_slots } else { 0 },
            ..self
        }
    }

    /// The share of absent keys that pass, given the filter's shard `bounds`.
    pub(super) fn false_positive_rate(&self, bounds: &[[u8; 4]]) -> f64 {
        if self.keys == 0 {
            return 0.0;
        }
        // The keys that use the extra bit: those of the shards wholly before the boundary, and in
        // the shard that it cuts, those that cannot reach past it.
        let bound = |index: usize| f64::from(u32::from_le_bytes(bounds[index]));
        let ends = &bounds[1..bounds.len() - 1];
        let cut = ends.partition_point(|end| u32::from_le_bytes(*end) <= self.wide_slots);
        let span = f64::from(self.span());
        let starts = match self.kind {
            FuseKind::Ring => bound(cut + 1) - bound(cut),
            FuseKind::ThreeWise | FuseKind::FourWise => f64::from(self.slots) - span,
        };
        let within_cut = (f64::from(self.wide_slots) - bound(cut) - span) / starts.max(1.0);
        let wide_share = (cut as f64 + within_cut.clamp(0.0, 1.0)) / f64::from(self.shards());
        whole_rate(self.width) * (1.0 - wide_share / 2.0)
    }
}

/// About the fewest wide slots that give `share` of the keys an extra bit; exact with one shard.
fn wide_slots_for(shape: &Shape, share: f64) -> u64 {
    if share <= 0.0 {
        return 0;
    }
    let starts = match shape.kind {
        FuseKind::Ring => shape.slots,
        FuseKind::ThreeWise | FuseKind::FourWise => shape.slots.saturating_sub(shape.span()),
    };
    (f64::from(starts) * share).ceil() as u64 + u64::from(shape.span())
}

/// The shape that `size` gives once the shard `bounds` are known.
pub(super) fn settle(size: FilterSize, shape: Shape, bounds: &[[u8; 4]]) -> Shape {
    let mut shape = size.apply(shape);
    if let FilterSize::FalsePositiveRate(rate) = size {
        // Shards differ in length, so the estimate may fall a little short.
        while shape.wide_slots > 0 && shape.false_positive_rate(bounds) > rate {
            shape = shape.with_bits(shape.width.into(), u64::from(shape.wide_slots) + 64);
        }
    }
    shape
}

fn whole_rate(width: u8) -> f64 {
    1.0 / (1u64 << width) as f64
}
