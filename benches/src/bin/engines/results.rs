//! What a run measured, and how it stands against the targets.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use fusekv_benches::{Goal, Spread, Target, three_digits};
use serde::{Deserialize, Serialize};

use crate::driver::Measurement;
use crate::session::Survey;
use crate::workload::{Case, Tree, Workload, name};
use fusekv_benches::engine::Side;

pub(crate) const ROCKSDB: &[Side] = &[Side::RocksdbBloom, Side::RocksdbRibbon];

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Results {
    pub(crate) stores: Vec<StoreFacts>,
    pub(crate) rows: Vec<Row>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoreFacts {
    pub(crate) tree: Tree,
    pub(crate) engine: Side,
    #[serde(flatten)]
    pub(crate) survey: Survey,
    pub(crate) peak_memory_bytes: u64,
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
    pub(crate) engine: Side,
    pub(crate) rounds: Vec<Measurement>,
}

/// One figure of a round.
pub(crate) type Figure = fn(&Measurement) -> f64;

impl Rounds {
    pub(crate) fn spread(&self, figure: Figure) -> Spread {
        Spread::of(self.rounds.iter().map(figure))
    }

    fn values(&self, figure: Figure) -> Vec<f64> {
        self.rounds.iter().map(figure).collect()
    }

    /// The speed over all rounds together. A median alone could pass over the rounds that compact.
    pub(crate) fn overall_per_second(&self) -> f64 {
        let operations: u64 = self.rounds.iter().map(|round| round.operations).sum();
        operations as f64 / self.rounds.iter().map(|round| round.seconds).sum::<f64>()
    }
}

impl Row {
    pub(crate) fn new(case: Case, sides: impl Iterator<Item = (Side, Vec<Measurement>)>) -> Self {
        let engines = sides.map(|(engine, rounds)| Rounds { engine, rounds }).collect();
        Self { case, engines }
    }

    pub(crate) fn progress_line(&self) -> String {
        let speeds: Vec<String> = (self.engines.iter())
            .map(|side| {
                let speed = side.spread(Measurement::per_second).median / 1e3;
                format!("{} {}k/s", name(&side.engine), three_digits(speed))
            })
            .collect();
        format!("{}: {}", self.case, speeds.join(", "))
    }

    /// How many times better `side` is than the best of `peers`, round by round.
    pub(crate) fn ratio(&self, side: Side, peers: &[Side]) -> Option<Spread> {
        let merit: Figure = match self.case.workload {
            Workload::ReadsDuringWrites => |round| 1.0 / round.p99_ns as f64,
            _ => Measurement::per_second,
        };
        let ours = self.engines.iter().find(|rounds| rounds.engine == side)?.values(merit);
        (self.engines.iter())
            .filter(|rounds| peers.contains(&rounds.engine))
            .map(|peer| Spread::of_ratios(&ours, &peer.values(merit)))
            .min_by(|a, b| a.median.total_cmp(&b.median))
    }

    pub(crate) fn against_rocksdb(&self, side: Side) -> Option<Spread> {
        self.ratio(side, ROCKSDB)
    }

    /// How many times faster fusekv is than the best of `peers`, over all rounds together.
    pub(crate) fn overall_ratio(&self, peers: &[Side]) -> Option<Spread> {
        let best = |sides: &[Side]| {
            let chosen = self.engines.iter().filter(|rounds| sides.contains(&rounds.engine));
            chosen.map(Rounds::overall_per_second).reduce(f64::max)
        };
        Some(Spread::of([best(&[Side::Fusekv])? / best(peers)?]))
    }

    /// The ratio against RocksDB, as a share of its median in an earlier run against the same setups.
    pub(crate) fn share_of(&self, baseline: &Results) -> Option<Spread> {
        let earlier = baseline.rows.iter().find(|earlier| earlier.case == self.case)?;
        let in_both = |side: &Side| {
            [self, earlier]
                .iter()
                .all(|row| row.engines.iter().any(|rounds| rounds.engine == *side))
        };
        let peers: Vec<Side> = ROCKSDB.iter().copied().filter(in_both).collect();
        let ratio = |row: &Self| {
            if self.case.workload.is_timed_until_settled() {
                row.overall_ratio(&peers)
            } else {
                row.ratio(Side::Fusekv, &peers)
            }
        };
        let (now, then) = (ratio(self)?, ratio(earlier)?.median);
        Some(Spread::of([now.min, now.median, now.max].map(|ratio| ratio / then)))
    }

    /// The case, and what [`ratio`](Self::ratio) compares if that is not throughput.
    pub(crate) fn label(&self) -> String {
        let is_latency = self.case.workload == Workload::ReadsDuringWrites;
        format!("{}{}", self.case, if is_latency { ", p99" } else { "" })
    }
}

impl Results {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let read = || Ok::<_, anyhow::Error>(serde_json::from_slice(&fs::read(path)?)?);
        read().with_context(|| format!("cannot read the results in {}", path.display()))
    }

    /// Every target that the chosen engines and workloads can be held to.
    pub(crate) fn targets(&self, baseline: Option<&Self>) -> Vec<Target> {
        let mut targets = Vec::new();
        let mut add = |name: String, goal, measured: Option<Spread>| {
            targets.extend(measured.map(|measured| Target::new(name, goal, measured)));
        };
        for row in &self.rows {
            let ratio = row.against_rocksdb(Side::Fusekv);
            match (baseline, row.case.workload.goal()) {
                (Some(baseline), _) => {
                    let kept = row.share_of(baseline);
                    add(
                        format!("{}: share of the baseline's ratio", row.label()),
                        Goal::AtLeast(0.8),
                        kept,
                    );
                }
                (None, Some(goal)) => {
                    let (name, goal) =
                        (format!("{}: against RocksDB", row.label()), Goal::AtLeast(goal));
                    add(name.clone(), goal, ratio);
                    if row.case.workload.is_timed_until_settled() {
                        add(name + ", all rounds together", goal, row.overall_ratio(ROCKSDB));
                    }
                }
                (None, None) => {}
            }
        }
        for row in &self.rows {
            let ratio = row.ratio(Side::Fusekv, &[Side::Fjall]);
            add(format!("{}: against fjall", row.label()), Goal::AtLeast(1.0), ratio);
            if row.case.workload.is_timed_until_settled() {
                let name = format!("{}: against fjall, all rounds together", row.label());
                add(name, Goal::AtLeast(1.0), row.overall_ratio(&[Side::Fjall]));
            }
        }
        for ours in self.stores.iter().filter(|store| store.engine == Side::Fusekv) {
            let mut at_most = |what: &str, bound, figure: fn(&Survey) -> Option<f64>| {
                let best_peer = (self.stores.iter())
                    .filter(|peer| peer.tree == ours.tree && ROCKSDB.contains(&peer.engine))
                    .filter_map(|peer| figure(&peer.survey))
                    .reduce(f64::min);
                let ratio = figure(&ours.survey).zip(best_peer).map(|(a, b)| Spread::of([a / b]));
                add(
                    format!("{what}, {}: against RocksDB", name(&ours.tree)),
                    Goal::AtMost(bound),
                    ratio,
                );
            };
            at_most("filter memory", 1.0, |survey| Some(survey.filter_bits_per_key));
            at_most("write amplification", 1.1, |survey| survey.write_amplification);
            at_most("space amplification", 1.1, |survey| Some(survey.space_amplification));
        }
        targets
    }
}
