//! The rows of the comparison.

use serde::{Deserialize, Serialize};

use crate::workload::{Phase, Workload};

pub(crate) const MIB: usize = 1 << 20;
pub(crate) const QUICK_DIVISOR: u64 = 30;

/// How a store comes by its tables.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Tree {
    /// Three ingested runs near 1 : 10 : 100, the same in every engine, and no compaction.
    Settled,
    /// What the engine makes of a load in random order.
    Grown,
}

/// What a store holds before a run.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Data {
    pub(crate) keys: u64,
    pub(crate) value_bytes: usize,
    pub(crate) tree: Tree,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Row {
    pub(crate) name: String,
    pub(crate) data: Data,
    /// The peak of anonymous resident memory that each side may reach.
    pub(crate) memory_bytes: usize,
    pub(crate) phase: Phase,
    /// The row whose best settings a search starts from.
    pub(crate) like: Option<String>,
}

impl Row {
    fn new(name: &str, memory_mib: usize, workload: Workload) -> Self {
        let tree = if workload.writes() { Tree::Grown } else { Tree::Settled };
        let (warm_up, measured) = match workload {
            Workload::Uniform { absent_percent: 0 } => (750_000, 250_000),
            Workload::Scans => (100_000, 50_000),
            Workload::TwitterPutIfAbsent => (2_000_000, 1_000_000),
            _ if workload.writes() => (1_000_000, 500_000),
            _ => (1_500_000, 500_000),
        };
        Self {
            name: name.to_owned(),
            data: Data { keys: 3_000_000, value_bytes: 100, tree },
            memory_bytes: memory_mib * MIB,
            phase: Phase { workload, warm_up, measured },
            like: None,
        }
    }

    fn keys(mut self, keys: u64) -> Self {
        self.data.keys = keys;
        self
    }

    fn value_bytes(mut self, bytes: usize) -> Self {
        self.data.value_bytes = bytes;
        self
    }

    fn like(mut self, row: &str) -> Self {
        self.like = Some(row.to_owned());
        self
    }

    fn shrunk(self) -> Self {
        let keys = self.data.keys / QUICK_DIVISOR;
        Self { phase: self.phase.divided(QUICK_DIVISOR), ..self }.keys(keys)
    }

    /// Whether a store takes too long to load again for each setting that is written into it.
    pub(crate) fn is_large(&self) -> bool {
        self.data.keys * self.data.value_bytes as u64 > 1 << 30
    }

    /// The shorter run by which settings are compared. It still fills the caches.
    pub(crate) fn trial(&self) -> Phase {
        self.phase.divided(match self.phase.workload {
            Workload::Uniform { absent_percent: 0 } => 8,
            // These come to new keys slowly, so a short run would fit in memory.
            Workload::TwitterGets => 1,
            Workload::Scans => 4,
            // A short run would see few of the flushes and compactions that a setting causes.
            workload if workload.writes() => 1,
            _ => 4,
        })
    }
}

pub(crate) fn all(quick: bool) -> Vec<Row> {
    let zipf = |exponent| Workload::Zipf { exponent, adjacent: false };
    let uniform = |absent_percent| Workload::Uniform { absent_percent };
    let rows = [
        Row::new("zipf", 32, zipf(0.99)),
        Row::new("twitter", 32, Workload::TwitterGets).like("zipf"),
        Row::new("adjacent", 32, Workload::Zipf { exponent: 0.99, adjacent: true }),
        Row::new("absent", 32, uniform(99)),
        Row::new("tight-hits", 6, uniform(0)),
        Row::new("tight-absent", 6, uniform(90)),
        Row::new("zipf-0.8", 32, zipf(0.8)).like("zipf"),
        Row::new("ycsb-a", 32, Workload::Updates { percent: 50 }).like("ycsb-b"),
        Row::new("ycsb-b", 32, Workload::Updates { percent: 5 }).like("zipf"),
        Row::new("ycsb-d", 32, Workload::Latest).like("ycsb-b"),
        Row::new("ycsb-e", 32, Workload::Scans),
        Row::new("dedup", 32, Workload::Dedup).like("absent"),
        Row::new("twitter-put", 32, Workload::TwitterPutIfAbsent).keys(0).like("twitter"),
        Row::new("1kb-values", 32, zipf(0.99)).value_bytes(1_000).like("zipf"),
        Row::new("tight-hits-30m", 60, uniform(0)).keys(30_000_000).like("tight-hits"),
        Row::new("tight-absent-30m", 60, uniform(90)).keys(30_000_000).like("tight-absent"),
    ];
    rows.into_iter().map(|row| if quick { row.shrunk() } else { row }).collect()
}
