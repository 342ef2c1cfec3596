//! Counts of the reads that absent keys waste, and their intervals.

use anyhow::{Result, ensure};
use fusekv_readamp::parts::theory::interval;
use fusekv_readamp::parts::{Enough, Subject, Tally, Traffic, Workload, count_hits, count_misses};
use serde::Serialize;

use crate::Spread;

const MOST_MISSES: u64 = 20_000_000;
/// Other threads, and the reading of the counters, may add this many calls, or one in a thousand.
const STRAY_READ_CALLS: u64 = 32;

/// A count of wasted reads.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Wasted {
    /// The lookups of absent keys.
    pub misses: u64,
    /// The reads that they made.
    pub reads: u64,
}

impl Wasted {
    /// Looks up absent keys until they have wasted `reads`.
    pub fn count(
        subject: &impl Subject<Error = anyhow::Error>,
        workload: &Workload,
        reads: u64,
    ) -> Result<Self> {
        let (misses, enough) =
            (&mut workload.misses(Traffic::Uniform), Enough { misses: MOST_MISSES, reads });
        let tally = count_misses(subject, misses, enough, &mut |_| Ok(()))?;
        Ok(Self { misses: tally.lookups, reads: tally.reads })
    }

    /// Fails unless the operating system counted as many read `calls`.
    pub fn cross_check(self, calls: u64) -> Result<()> {
        let reads = self.reads;
        let agree = calls.abs_diff(reads) <= STRAY_READ_CALLS.max(reads.min(calls) / 1_000);
        ensure!(agree, "the engine counted {reads} reads, the operating system {calls}");
        Ok(())
    }

    /// For each 1,000 misses, between the ends of the 95% interval.
    pub fn per_thousand(self) -> Spread {
        let ((low, high), scale) = (interval(self.reads), 1_000.0 / self.misses as f64);
        Spread { median: self.reads as f64 * scale, min: low * scale, max: high * scale }
    }

    /// How many times the reads of `other` these are, with the 95% interval.
    pub fn times(self, other: Self) -> Spread {
        let median = self.per_thousand().median / other.per_thousand().median;
        let variance = 1.0 / self.reads as f64 + 1.0 / other.reads as f64;
        let margin = (1.96 * variance.sqrt()).exp();
        Spread { median, min: median / margin, max: median * margin }
    }
}

/// Fails unless a sample of `count` stored keys is found.
pub fn check_hits(
    subject: &impl Subject<Error: Into<anyhow::Error>>,
    workload: &Workload,
    count: usize,
) -> Result<Tally> {
    let hits = count_hits(subject, &workload.sample(count), &mut |_| Ok(())).map_err(Into::into)?;
    ensure!(hits.false_negatives == 0, "{} stored keys were not found", hits.false_negatives);
    Ok(hits)
}
