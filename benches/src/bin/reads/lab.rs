//! Loads each store once, and gives each run a copy.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fusekv_benches::data::{Id, Loaded};
use fusekv_benches::engine::{Config, Engine, SETTLED_RUNS, Side, Tuning, copy_store};
use fusekv_benches::random::shuffled;
use fusekv_benches::{format_count, name, with_engine};
use tempfile::TempDir;

use crate::row::{Data, MIB, Tree};
use crate::twitter;
use crate::worker::{Count, Job};
use crate::workload::{Client, Phase};

/// What every load has, whatever the runs on its store will have. fjall keeps it for good.
pub(crate) const LOAD_MEMTABLE_BYTES: usize = 4 * MIB;
const LOAD_MEMORY_BYTES: usize = 32 * MIB;

pub(crate) struct Lab {
    /// The peers' stores outlive the run.
    peers: PathBuf,
    /// Ours do not, since the next run may be of other code.
    ours: TempDir,
}

impl Lab {
    pub(crate) fn new(folder: PathBuf, twitter: Option<&Path>) -> Result<Self> {
        fs::create_dir_all(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let lab = Self { ours: tempfile::tempdir_in(&folder)?, peers: folder };
        if let Some(csv) = twitter {
            twitter::prepare(csv, &lab.trace())?;
        }
        Ok(lab)
    }

    fn trace(&self) -> PathBuf {
        self.peers.join("twitter.requests")
    }

    pub(crate) fn has_trace(&self) -> bool {
        self.trace().exists()
    }

    pub(crate) fn run(&self, data: Data, config: Config, phases: &[Phase]) -> Result<Vec<Count>> {
        let copy = tempfile::tempdir_in(self.ours.path())?;
        if data.keys > 0 {
            copy_store(&self.store(data, config)?, copy.path())?;
        }
        let folder = copy.path().to_owned();
        Job { folder, trace: self.trace(), data, config, phases: phases.to_vec() }
            .run_in_new_process()
    }

    /// The store that `config` opens, which is loaded if it is not there.
    fn store(&self, data: Data, config: Config) -> Result<PathBuf> {
        let Data { keys, value_bytes, tree } = data;
        let label = format!("{}-{}-{value_bytes}-{tree:?}", name(&config.side), format_count(keys));
        let (folder, tuning) = match config.tuning {
            Tuning::Reads(division) if config.side != Side::Fusekv => {
                let index = if division.partitioned { "partitioned" } else { "whole" };
                let levels = if division.last_level_filters { "" } else { "-for-hits" };
                let label = format!("{label}-{}-{index}{levels}", division.bits_per_key);
                (self.peers.join(label), config.tuning)
            }
            _ => (self.ours.path().join(label), Tuning::MemoryLimit(LOAD_MEMORY_BYTES)),
        };
        if !folder.exists() {
            eprintln!("  loading {}", folder.display());
            let scratch = tempfile::tempdir_in(self.ours.path())?;
            let config = Config { memtable_bytes: LOAD_MEMTABLE_BYTES, tuning, ..config };
            let partial = scratch.path().join("store");
            with_engine!(config.side, E => load::<E>(&partial, data, config))?;
            fs::rename(partial, &folder)?;
        }
        Ok(folder)
    }
}

fn load<E: Engine>(folder: &Path, data: Data, config: Config) -> Result<()> {
    let (engine, loaded) = (E::open(folder, config)?, Loaded::new(data.keys));
    let value = |id: Id| id.sized_value(Client::FIRST_VERSION, data.value_bytes);
    if data.tree == Tree::Settled {
        let scratch = folder.parent().context("a store has a parent")?;
        return engine.ingest_runs(loaded, &SETTLED_RUNS, value, scratch);
    }
    for position in 0..data.keys {
        let id = loaded.id(shuffled(position, data.keys));
        engine.put(&id.key(), &value(id))?;
    }
    engine.flush()?;
    engine.settle()
}
