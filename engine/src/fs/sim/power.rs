//! What power loss does to all that was not synced.

use std::ops::Range;
use std::sync::Arc;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::file::Content;

/// Writes reach the disk in any order, in pieces of one of these sizes. No real sector is as small
/// as the first, but it lets a short test file lose its middle.
const SECTOR_BYTES: [usize; 3] = [32, 512, 4096];

/// Shares of what survives. Each crash and each file draws one, so that the extremes are common.
const SURVIVAL_RATES: [f64; 5] = [0.0, 0.5, 0.5, 0.85, 1.0];

/// The choices of one loss of power.
pub(super) struct PowerLoss {
    rng: Xoshiro256PlusPlus,
    keeps_nothing: bool,
    name_survival_rate: f64,
}

impl PowerLoss {
    pub(super) fn new(seed: u64) -> Self {
        let mut loss = Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            keeps_nothing: seed == 0,
            name_survival_rate: 0.0,
        };
        loss.name_survival_rate = loss.survival_rate();
        loss
    }

    fn survival_rate(&mut self) -> f64 {
        if self.keeps_nothing {
            return 0.0;
        }
        SURVIVAL_RATES[self.rng.random_range(0..SURVIVAL_RATES.len())]
    }

    /// Whether one unsynced change to a folder survives.
    pub(super) fn keeps_change(&mut self) -> bool {
        self.rng.random_bool(self.name_survival_rate)
    }

    /// What is left of a file. `stale` is what its sectors may have held before.
    pub(super) fn tear(&mut self, mut content: Content, stale: &[u8]) -> Content {
        if content.padded_len != content.synced_padded_len && !self.keeps_change() {
            content.padded_len = content.synced_padded_len;
        }
        content.synced_padded_len = content.padded_len;
        let written = content.bytes.len();
        let mut safe_end = content.settled;
        for range in content.doubtful.iter().rev() {
            if range.end == safe_end {
                safe_end = range.start;
            }
        }
        if safe_end == written && content.doubtful.is_empty() {
            return content;
        }
        let len = match self.rng.random_range(0..4) {
            _ if self.keeps_nothing => safe_end,
            0 => safe_end,
            1 => self.rng.random_range(safe_end..=written),
            _ => written,
        };
        let bytes = Arc::make_mut(&mut content.bytes);
        bytes.truncate(len);
        content.doubtful.push(content.settled..written);
        for range in content.doubtful.drain(..) {
            self.lose_sectors(bytes, range.start..range.end.min(len), stale);
        }
        content.settled = len;
        content
    }

    fn lose_sectors(&mut self, bytes: &mut [u8], at_risk: Range<usize>, stale: &[u8]) {
        let sector_bytes = SECTOR_BYTES[self.rng.random_range(0..SECTOR_BYTES.len())];
        let survival_rate = self.survival_rate();
        let filling = self.rng.random_range(0..4);
        let mut start = at_risk.start;
        while start < at_risk.end {
            let end = (start + 1).next_multiple_of(sector_bytes).min(at_risk.end);
            if !self.rng.random_bool(survival_rate) {
                let sector = &mut bytes[start..end];
                match (filling, stale.get(start..end)) {
                    (0, _) => self.rng.fill(sector),
                    (1, Some(old)) => sector.copy_from_slice(old),
                    _ => sector.fill(0),
                }
            }
            start = end;
        }
    }
}
