//! What a run measured, and the ratios between the engines.

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result};
use fusekv_benches::engine::Side;
use fusekv_benches::{Spread, three_digits};
use serde::{Deserialize, Serialize};

use crate::driver::Measurement;
use crate::session::{Survey, Usage};
use crate::tree::Tree;
use crate::workload::{Case, Workload};

pub(crate) const FIO: &str = "fio";
const OURS: &str = "fusekv";
/// What the names of each peer's setups start with.
pub(crate) const PEERS: [&str; 5] = ["rocksdb", "fjall", "lmdb", "redb", FIO];

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Results {
    pub(crate) stores: Vec<StoreFacts>,
    pub(crate) rows: Vec<Row>,
}

impl Results {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let read = || Ok::<_, anyhow::Error>(serde_json::from_slice(&fs::read(path)?)?);
        read().with_context(|| format!("cannot read the results in {}", path.display()))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoreFacts {
    pub(crate) tree: Tree,
    pub(crate) engine: Side,
    #[serde(flatten)]
    pub(crate) survey: Survey,
    #[serde(flatten)]
    pub(crate) usage: Usage,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Row {
    #[serde(flatten)]
    pub(crate) case: Case,
    pub(crate) engines: Vec<Rounds>,
}

/// All rounds of one engine in one row.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Rounds {
    pub(crate) engine: String,
    pub(crate) rounds: Vec<Measurement>,
}

/// A way to judge a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Figure {
    /// Thousands of operations a second.
    Speed,
    /// The same over all rounds together. A median could pass over the rounds that compact.
    OverallSpeed,
    /// In microseconds.
    P99,
}

impl Rounds {
    fn values(&self, figure: Figure) -> Vec<f64> {
        let rounds = self.rounds.iter();
        match figure {
            Figure::Speed => rounds.map(|it| it.operations as f64 / it.seconds / 1e3).collect(),
            Figure::P99 => rounds.map(|it| it.p99_ns as f64 / 1e3).collect(),
            Figure::OverallSpeed => {
                let operations: u64 = rounds.clone().map(|it| it.operations).sum();
                vec![operations as f64 / rounds.map(|it| it.seconds).sum::<f64>() / 1e3]
            }
        }
    }

    pub(crate) fn median(&self, figure: Figure) -> f64 {
        Spread::of(self.values(figure)).median
    }
}

impl Row {
    /// Each with its label.
    pub(crate) fn figures(&self) -> Vec<(Figure, String)> {
        let Case { workload, threads, .. } = self.case;
        let mut figures = vec![(Figure::Speed, self.case.to_string())];
        if workload.is_timed_until_settled() {
            figures.push((Figure::OverallSpeed, "… all rounds together".to_owned()));
        }
        if workload == Workload::ReadsDuringWrites
            || workload == Workload::RandomLoad && threads > 1
        {
            figures.push((Figure::P99, "… p99, µs".to_owned()));
        }
        figures
    }

    /// How many times better fusekv is than the best of the setups that `is_peer` picks: the ratio
    /// of the medians, and the range of the ratios within a round.
    pub(crate) fn ratio(&self, figure: Figure, is_peer: impl Fn(&str) -> bool) -> Option<Spread> {
        let ours = self.engines.iter().find(|rounds| rounds.engine == OURS)?;
        let ratios = self.engines.iter().filter(|rounds| is_peer(&rounds.engine)).map(|peer| {
            let (above, below) = if figure == Figure::P99 { (peer, ours) } else { (ours, peer) };
            let median = above.median(figure) / below.median(figure);
            Spread { median, ..Spread::of_ratios(&above.values(figure), &below.values(figure)) }
        });
        ratios.min_by(|a, b| a.median.total_cmp(&b.median))
    }

    /// The ratio against RocksDB, over that of an earlier run against the same setups.
    pub(crate) fn share_of(&self, figure: Figure, baseline: &Results) -> Option<f64> {
        let earlier = baseline.rows.iter().find(|earlier| earlier.case == self.case)?;
        let is_peer = |engine: &str| {
            let has_it = |row: &&Self| row.engines.iter().any(|rounds| rounds.engine == engine);
            engine.starts_with(PEERS[0]) && [self, earlier].iter().all(has_it)
        };
        Some(self.ratio(figure, is_peer)?.median / earlier.ratio(figure, is_peer)?.median)
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:", self.case)?;
        self.engines.iter().try_for_each(|side| {
            write!(f, " {} {}k/s", side.engine, three_digits(side.median(Figure::Speed)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_is_that_of_the_speeds_beside_it_against_the_best_setup() {
        let side = |engine: &str, speeds: [u64; 3]| {
            let round = |operations| Measurement { operations, seconds: 1.0, ..Default::default() };
            Rounds { engine: engine.to_owned(), rounds: speeds.map(round).into() }
        };
        let row = Row {
            case: Case { workload: Workload::Hit, tree: Tree::Settled, threads: 1 },
            engines: vec![
                side(OURS, [20, 30, 80]),
                side("slow", [1; 3]),
                side("fast", [10, 25, 20]),
            ],
        };
        let ratio = row.ratio(Figure::Speed, |engine| engine != OURS).unwrap();
        assert_eq!(ratio.to_string(), "1.50 (1.20–4.00)");
    }
}
