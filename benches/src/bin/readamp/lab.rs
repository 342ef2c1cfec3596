//! Measures each case once, and keeps what is costly to make again: keys, stores and results.

use std::fs::{self, File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use fusekv::LevelStats;
use fusekv_benches::CommonArgs;
use fusekv_benches::engine::{Fjall, Fusekv, Rocks};
use fusekv_readamp::parts::{Enough, Workload};

use crate::Args;
use crate::case::{Case, DEFAULT_BITS, Data, Keys, Scene, Side, Tree};
use crate::engines::{OurStores, Peer};
use crate::measurement::Measurement;

/// How many wasted reads a row waits for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Precision {
    /// Enough to place a point on a logarithmic plot.
    Point,
    /// Enough for a ratio under 2.
    Ratio,
}

pub(crate) struct Lab {
    pub(crate) common: CommonArgs,
    pub(crate) keys: usize,
    seed: u64,
    words: PathBuf,
    measurements: Vec<Measurement>,
    /// One line of JSON for each measurement, written at once so that a run can be resumed.
    journal: File,
    workload: Option<(Data, Workload)>,
    our_stores: OurStores,
}

impl Lab {
    pub(crate) fn new(args: &Args) -> Result<Self> {
        let path = args.common.output("readamp-rows.jsonl")?;
        let journal = OpenOptions::new().create(true).append(true).open(&path);
        let journal = journal.with_context(|| format!("cannot write {}", path.display()))?;
        if !args.resume {
            journal.set_len(0)?;
        }
        let earlier = fs::read_to_string(&path)?;
        let measurements = earlier.lines().map(serde_json::from_str).collect::<Result<_, _>>();
        Ok(Self {
            common: args.common.clone(),
            keys: args.keys.unwrap_or(args.common.pick(100_000, 5_000_000)) as usize,
            seed: args.seed,
            words: args.words.clone(),
            measurements: measurements
                .with_context(|| format!("cannot resume from {}", path.display()))?,
            journal,
            workload: None,
            our_stores: OurStores::default(),
        })
    }

    pub(crate) fn measurements(&self) -> &[Measurement] {
        &self.measurements
    }

    /// Generated keys in 8 MiB tables, and uniform misses through the page cache.
    pub(crate) fn scene(&self, tree: Tree) -> Scene {
        let data =
            Data { keys: Keys::Generated(self.keys), tree, table_bytes: 8 << 20, seed: self.seed };
        Scene { data, skewed: false, direct_io: false }
    }

    /// The row of a table: ten bits per key, and precise enough for any ratio.
    pub(crate) fn row(&mut self, scene: Scene, side: &Side) -> Result<Measurement> {
        self.measure(scene, side, DEFAULT_BITS, Precision::Ratio)
    }

    pub(crate) fn measure(
        &mut self,
        scene: Scene,
        side: &Side,
        bits: f64,
        precision: Precision,
    ) -> Result<Measurement> {
        let case = Case { scene, side: side.clone(), budget_bits_per_key: bits };
        let enough = Enough {
            misses: self.common.pick(200_000, 20_000_000),
            reads: match precision {
                Precision::Point => 1_000,
                Precision::Ratio => 20_000,
            },
        };
        let serves = |known: &&Measurement| {
            known.case == case
                && known.wanted_reads >= enough.reads
                && known.most_misses >= enough.misses
        };
        let known = self.measurements.iter().filter(serves);
        if let Some(known) = known.max_by_key(|known| known.misses) {
            return Ok(known.clone());
        }

        let start = Instant::now();
        let name = format!("{side} at {bits} bits per key ({scene})");
        let measurement = self.take(&case, enough).context(name.clone())?;
        eprintln!("{:6.1} s  {name}", start.elapsed().as_secs_f64());
        let line = serde_json::to_string(&measurement)? + "\n";
        self.journal.write_all(line.as_bytes())?;
        self.measurements.push(measurement.clone());
        Ok(measurement)
    }

    fn take(&mut self, case: &Case, enough: Enough) -> Result<Measurement> {
        let our_widths = match case.side {
            Side::RocksRibbonOurWidths => {
                let (scene, bits) = (case.scene, case.budget_bits_per_key);
                let ours = self.measure(scene, &Side::ours(), bits, Precision::Point)?;
                Some(ours.run_bits_per_key)
            }
            _ => None,
        };
        let data = case.scene.data;
        let workload = match self.workload.take() {
            Some((kept, workload)) if kept == data => workload,
            _ => make_workload(data, &self.words)?,
        };
        let workload = &self.workload.insert((data, workload)).1;
        match &case.side {
            Side::Fusekv { policy, allocation } => {
                let store = self.our_stores.open(case, policy, *allocation, workload)?;
                let engine = Fusekv::from(store.db().clone());
                let measurement = Measurement::take(&store, &engine, case, workload, enough)?;
                let levels = store.db().stats().levels;
                let filled = levels.iter().filter(|level| level.entries > 0);
                let run_bits_per_key = filled.map(LevelStats::memory_bits_per_key).collect();
                Ok(Measurement { run_bits_per_key, ..measurement })
            }
            Side::Fjall => {
                let fjall = Peer::<Fjall>::load(case, workload, None)?;
                Measurement::take(&fjall, &fjall.engine, case, workload, enough)
            }
            _ => {
                let rocks = Peer::<Rocks>::load(case, workload, our_widths)?;
                Measurement::take(&rocks, &rocks.engine, case, workload, enough)
            }
        }
    }
}

fn make_workload(data: Data, words: &Path) -> Result<Workload> {
    let (shape, seed) = (data.tree.shape(), data.seed);
    let workload = match data.keys {
        Keys::Generated(count) => Workload::generated(count, shape, seed)?,
        Keys::Words => {
            let text = fs::read_to_string(words).with_context(|| {
                let path = words.display();
                format!("cannot read {path}: apt-get install wamerican-insane, or pass --words")
            })?;
            let keys: Vec<Vec<u8>> = text.lines().map(Vec::from).collect();
            Workload::given(&keys, u64::MAX, shape, seed)?
        }
    };
    Ok(workload.with_table_bytes(data.table_bytes))
}
