//! Divides memory among its consumers so as to leave the fewest reads. Pure functions.
//!
//! Memory moves in small pieces from the consumer that would miss it least to the one that would
//! gain most, as in Luo and Carey's memory tuner (VLDB 2021) and in AC-Key (Wu et al., ATC 2020).

use crate::cache::Curve;

/// A piece is this share of the memory.
const PIECES: usize = 256;
/// One call moves at most this many pieces between consumers.
const MAX_MOVES: usize = PIECES / 8;
/// A piece moves only if it saves this many times what it costs, so that noise moves nothing.
const MIN_GAIN_RATIO: f64 = 1.25;
/// Nor does it move to save less than this, in reads per operation if all memory did as well.
const MIN_GAIN: f64 = 0.001;

/// Something that turns memory into fewer reads.
#[derive(Debug, Clone, Default)]
pub(crate) struct Consumer {
    /// What it has now.
    pub(crate) bytes: usize,
    pub(crate) min: usize,
    pub(crate) max: usize,
    /// A smaller change is not worth the work of making it.
    pub(crate) min_change: usize,
    pub(crate) curve: Curve,
}

/// The bytes that each consumer gets next. They sum to `total` or less, even if the minimums do
/// not. Among consumers that gain the same, the later ones get what is free and are the first to
/// give it back.
pub(crate) fn divide(consumers: &[Consumer], total: usize) -> Vec<usize> {
    let mut division = Division::new(consumers, total);
    loop {
        division.fit();
        division.trade();
        let is_trifling = |share: &&mut Share<'_>| {
            let change = share.bytes.abs_diff(share.start);
            share.min < share.max && change > 0 && change < share.consumer.min_change
        };
        let floors: usize = division.shares.iter().map(|share| share.min).sum();
        let can_stay = |share: &&mut Share<'_>| floors - share.min + share.start <= total;
        let Some(share) = division.shares.iter_mut().filter(is_trifling).find(can_stay) else {
            return division.shares.iter().map(|share| share.bytes).collect();
        };
        (share.min, share.max) = (share.start, share.start);
        division.shares.iter_mut().for_each(|share| share.bytes = share.start);
    }
}

/// As [`divide`], but only takes what is over `total` or hands out what is under it.
pub(crate) fn fit(consumers: &[Consumer], total: usize) -> Vec<usize> {
    let mut division = Division::new(consumers, total);
    division.fit();
    division.shares.iter().map(|share| share.bytes).collect()
}

/// Moves to `taker` what `giver` has beyond twice the bytes that it `uses`. The curves cannot ask for
/// this, since it saves no reads.
pub(crate) fn lend_idle(giver: &mut Consumer, uses: usize, taker: &mut Consumer) {
    let idle = giver.bytes.saturating_sub(uses.saturating_mul(2).max(giver.min));
    let lent = idle.min(taker.max.saturating_sub(taker.bytes));
    giver.bytes -= lent;
    taker.bytes += lent;
}

struct Division<'a> {
    shares: Vec<Share<'a>>,
    total: usize,
    piece: usize,
}

struct Share<'a> {
    consumer: &'a Consumer,
    start: usize,
    bytes: usize,
    min: usize,
    max: usize,
}

impl Share<'_> {
    /// Reads per byte.
    fn slope(&self, from: usize, to: usize) -> f64 {
        let curve = &self.consumer.curve;
        (curve.reads(from) - curve.reads(to)) / (to - from) as f64
    }
}

/// A consumer, the bytes that it would take or give, and the reads that each of them saves.
type Offer = (usize, usize, f64);

impl<'a> Division<'a> {
    fn new(consumers: &'a [Consumer], total: usize) -> Self {
        let mut left = total;
        let shares = consumers.iter().map(|consumer| {
            let min = consumer.min.min(consumer.max).min(left);
            left -= min;
            let start = consumer.bytes.clamp(min, consumer.max);
            Share { consumer, start, bytes: start, min, max: consumer.max }
        });
        let shares: Vec<_> = shares.collect();
        let held: usize = shares.iter().map(|share| share.bytes).sum();
        Self { shares, total, piece: total.max(held).div_ceil(PIECES) }
    }

    fn best_taker(&self, most: usize) -> Option<Offer> {
        let takers = self.shares.iter().enumerate().filter(|(_, share)| share.bytes < share.max);
        let offers = takers.map(|(index, share)| {
            let bytes = most.min(share.max - share.bytes);
            (index, bytes, share.slope(share.bytes, share.bytes + bytes))
        });
        offers.max_by(|a, b| a.2.total_cmp(&b.2))
    }

    fn best_giver(&self, most: usize, taker: Option<usize>) -> Option<Offer> {
        let givers = (self.shares.iter().enumerate().rev())
            .filter(|&(index, share)| share.bytes > share.min && Some(index) != taker);
        let offers = givers.map(|(index, share)| {
            let bytes = most.min(share.bytes - share.min);
            (index, bytes, share.slope(share.bytes - bytes, share.bytes))
        });
        offers.min_by(|a, b| a.2.total_cmp(&b.2))
    }

    fn fit(&mut self) {
        let mut held: usize = self.shares.iter().map(|share| share.bytes).sum();
        while held > self.total
            && let Some((giver, bytes, _)) =
                self.best_giver(self.piece.min(held - self.total), None)
        {
            self.shares[giver].bytes -= bytes;
            held -= bytes;
        }
        while held < self.total
            && let Some((taker, bytes, _)) = self.best_taker(self.piece.min(self.total - held))
        {
            self.shares[taker].bytes += bytes;
            held += bytes;
        }
    }

    fn trade(&mut self) {
        for _ in 0..MAX_MOVES {
            let Some((taker, wanted, gain)) = self.best_taker(self.piece) else { return };
            let Some((giver, bytes, loss)) = self.best_giver(wanted, Some(taker)) else { return };
            if gain < loss * MIN_GAIN_RATIO || (gain - loss) * (self.total as f64) < MIN_GAIN {
                return;
            }
            self.shares[taker].bytes += bytes;
            self.shares[giver].bytes -= bytes;
        }
    }
}

#[cfg(test)]
mod tests;
