//! Counts one row's reads, and checks the count against the operating system's.

use anyhow::{Result, ensure};
use fusekv_benches::engine::Engine;
use fusekv_benches::process::IoCounters;
use fusekv_benches::{Spread, Wasted, check_hits};
use fusekv_readamp::parts::{Enough, Subject, Workload, count_misses};
use serde::{Deserialize, Serialize};

use crate::case::{Case, Side};

const HITS: usize = 20_000;
/// A row goes on past the wasted reads that it needs, as far as this, because that costs little.
const CHEAP: Enough = Enough { misses: 200_000, reads: 20_000 };

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Measurement {
    #[serde(flatten)]
    pub(crate) case: Case,
    pub(crate) runs: Vec<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) run_bits_per_key: Vec<f64>,
    pub(crate) filter_bits_per_key: f64,
    pub(crate) probes_per_miss: Option<f64>,
    pub(crate) misses: u64,
    pub(crate) miss_reads: u64,
    /// `syscr` over the misses, where it is a second opinion.
    pub(crate) os_read_calls: Option<u64>,
    /// `read_bytes` over the misses.
    pub(crate) os_disk_bytes: u64,
    pub(crate) hits: u64,
    pub(crate) hit_reads: u64,
    /// The row ended at this many wasted reads or this many misses, or when the misses ran out.
    pub(crate) wanted_reads: u64,
    pub(crate) most_misses: u64,
}

impl Measurement {
    pub(crate) fn take(
        subject: &impl Subject<Error: Into<anyhow::Error>>,
        engine: &impl Engine,
        case: &Case,
        workload: &Workload,
        enough: Enough,
    ) -> Result<Self> {
        let mut absent = workload.misses(case.scene.traffic());
        let mut count = |enough| {
            count_misses(subject, &mut absent, enough, &mut |_| Ok(())).map_err(Into::into)
        };
        let probes_before = engine.filter_probes();
        let (idle, before) = (IoCounters::now()?, IoCounters::now()?);
        let first = count(CHEAP)?;
        let rest = count(Enough {
            misses: enough.misses.saturating_sub(first.lookups),
            reads: enough.reads.saturating_sub(first.reads),
        })?;
        let after = IoCounters::now()?;
        let (misses, miss_reads) = (first.lookups + rest.lookups, first.reads + rest.reads);
        let probes = engine.filter_probes().zip(probes_before);
        let own_calls = before.read_calls - idle.read_calls;
        let os_read_calls = (after.read_calls - before.read_calls).saturating_sub(own_calls);

        let hits = check_hits(subject, workload, HITS)?;
        let shape = engine.shape()?;
        let measurement = Self {
            case: case.clone(),
            runs: shape.run_entries.iter().map(|&entries| entries as usize).collect(),
            run_bits_per_key: Vec::new(),
            filter_bits_per_key: 8.0 * shape.filter_bytes as f64 / workload.key_count() as f64,
            probes_per_miss: probes.map(|(after, before)| (after - before) as f64 / misses as f64),
            misses,
            miss_reads,
            os_read_calls: (case.side != Side::Fjall).then_some(os_read_calls),
            os_disk_bytes: after.disk_read_bytes - before.disk_read_bytes,
            hits: hits.lookups,
            hit_reads: hits.reads,
            wanted_reads: enough.reads,
            most_misses: enough.misses,
        };
        measurement.cross_check()?;
        Ok(measurement)
    }

    fn cross_check(&self) -> Result<()> {
        let reads = self.miss_reads;
        if let Some(calls) = self.os_read_calls {
            self.wasted().cross_check(calls)?;
        }
        ensure!(self.hit_reads >= self.hits, "hits were answered from a cache");
        if self.case.scene.direct_io {
            // A data block of about 4 KiB lies on one to three pages.
            let pages = self.os_disk_bytes as f64 / 4096.0;
            ensure!(
                (0.9 * reads as f64..=3.0 * reads as f64).contains(&pages),
                "{reads} direct reads fetched {pages} pages: is the temporary folder on a disk?"
            );
        }
        Ok(())
    }

    /// Wasted reads per 1,000 misses, between the ends of their 95% interval.
    pub(crate) fn per_thousand(&self) -> Spread {
        self.wasted().per_thousand()
    }

    /// How many times the reads of `other` this row wastes, with the 95% interval.
    pub(crate) fn times(&self, other: &Self) -> Spread {
        self.wasted().times(other.wasted())
    }

    fn wasted(&self) -> Wasted {
        Wasted { misses: self.misses, reads: self.miss_reads }
    }
}
