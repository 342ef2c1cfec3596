//! The life of one store in one engine: built, read at rest, then written to again.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fusekv_benches::process::{IoCounters, peak_resident_bytes};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::driver::{self, Measurement};
use crate::model::{Model, Round};
use crate::workload::{Tree, name};
use fusekv_benches::data::{ENTRY_BYTES, Id, Loaded};
use fusekv_benches::engine::{Config, Engine, Settings, Shape, Side, Tuning, copy_store};

/// Enough for 1,000 false positives from Bloom. The read-amplification part counts more finely.
const COUNTED_MISSES: u64 = 100_000;

/// Which store to work on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Store {
    pub(crate) side: Side,
    pub(crate) tree: Tree,
    pub(crate) keys: u64,
    pub(crate) settings: Settings,
    /// The folder that holds the stores of all engines.
    pub(crate) root: PathBuf,
    /// Whether the store must outlive the run as it was built.
    pub(crate) keep: bool,
}

impl Store {
    /// Named for all that shapes its files, so that no run takes up a store built differently.
    pub(crate) fn folder(&self) -> PathBuf {
        let Settings { memtable_mib, table_mib, compress, .. } = self.settings;
        let compression = if compress { "lz4" } else { "plain" };
        let (side, tree, keys) = (name(&self.side), name(&self.tree), self.keys);
        (self.root).join(format!("{side}-{tree}-{keys}-m{memtable_mib}-t{table_mib}-{compression}"))
    }

    /// A file that exists once the store is whole.
    pub(crate) fn built_marker(&self) -> PathBuf {
        self.folder().with_extension("built")
    }

    fn config(&self, cache_mib: u16) -> Config {
        Config {
            side: self.side,
            memtable_bytes: usize::from(self.settings.memtable_mib) << 20,
            table_bytes: u64::from(self.settings.table_mib) << 20,
            cache_bytes: usize::from(cache_mib) << 20,
            compress: self.settings.compress,
            tuning: Tuning::Speed,
            fixed_tree: self.tree.load().is_none(),
        }
    }
}

/// A store at rest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Survey {
    #[serde(flatten)]
    pub(crate) shape: Shape,
    pub(crate) filter_bits_per_key: f64,
    pub(crate) probes_per_miss: Option<f64>,
    /// Read system calls, as the kernel counts them.
    pub(crate) reads_per_1000_misses: f64,
    /// Bytes passed to write system calls, the log's too, per byte loaded. Only after a load.
    pub(crate) write_amplification: Option<f64>,
    pub(crate) space_amplification: f64,
}

pub(crate) struct Session<E> {
    store: Store,
    model: Model,
    engine: Option<E>,
    /// The working copy of a kept store.
    copy: Option<TempDir>,
}

impl<E: Engine> Session<E> {
    pub(crate) fn open(store: Store) -> Result<Self> {
        Ok(Self {
            model: Model::new(Loaded::new(store.keys)),
            engine: Some(E::open(&store.folder(), store.config(0))?),
            copy: None,
            store,
        })
    }

    fn engine(&self) -> Result<&E> {
        self.engine.as_ref().context("the store is closed")
    }

    fn reopen(&mut self, folder: &Path, cache_mib: u16) -> Result<()> {
        self.engine = None;
        self.engine = Some(E::open(folder, self.store.config(cache_mib))?);
        self.engine()?.settle()
    }

    pub(crate) fn measure(&mut self, round: Round) -> Result<Measurement> {
        let engine = self.engine.as_ref().context("the store is closed")?;
        driver::measure(engine, &mut self.model, round)
    }

    /// Completes the store, checks all of it, and leaves it in the page cache.
    pub(crate) fn come_to_rest(&mut self) -> Result<Survey> {
        let mut written_bytes = None;
        if !self.store.built_marker().exists() {
            let (weights, root) = (self.store.tree.run_weights(), &self.store.root);
            self.engine()?.ingest_runs(self.model.loaded, weights, |id| id.value(0), root)?;
            if self.store.tree.load().is_some() {
                self.engine()?.flush()?;
                self.engine()?.settle()?;
                written_bytes = Some(IoCounters::now()?.written_bytes);
            }
            fs::write(self.store.built_marker(), "")?;
        }
        // fjall pins the filters of ingested tables only from the next open.
        self.reopen(&self.store.folder(), 0)?;
        // RocksDB drops the tables that it ingests from the page cache.
        for_each_file(&self.store.folder(), &mut |path| {
            io::copy(&mut fs::File::open(path)?, &mut io::sink()).map(drop)
        })?;
        driver::check_all(self.engine()?, &self.model)?;
        self.survey(written_bytes)
    }

    fn survey(&self, written_bytes: Option<u64>) -> Result<Survey> {
        let engine = self.engine()?;
        let reads_before = IoCounters::now()?.read_calls;
        let probes = engine.count_probes(|| {
            (0..COUNTED_MISSES)
                .map(Id::absent)
                .try_for_each(|id| engine.get(&id.key(), |found| id.check(None, found)))
        })?;
        let reads = IoCounters::now()?.read_calls - reads_before;
        let shape = engine.shape()?;
        let per_miss = |count: u64| count as f64 / COUNTED_MISSES as f64;
        let per_byte = |bytes: u64| bytes as f64 / (self.store.keys * ENTRY_BYTES) as f64;
        Ok(Survey {
            filter_bits_per_key: shape.filter_bytes as f64 * 8.0 / self.store.keys as f64,
            probes_per_miss: probes.map(per_miss),
            reads_per_1000_misses: per_miss(reads) * 1000.0,
            write_amplification: written_bytes.map(per_byte),
            space_amplification: per_byte(shape.table_bytes),
            shape,
        })
    }

    /// Reopens the store, or a copy of one that is kept, with the block cache on.
    pub(crate) fn start_mixed_phase(&mut self) -> Result<()> {
        self.engine = None;
        let mut folder = self.store.folder();
        if self.store.keep {
            let copy = self.copy.insert(tempfile::tempdir_in(&self.store.root)?);
            copy_store(&folder, copy.path())?;
            folder = copy.path().to_owned();
        }
        self.reopen(&folder, self.store.settings.cache_mib)
    }

    pub(crate) fn check_all(&self) -> Result<()> {
        driver::check_all(self.engine()?, &self.model)
    }

    /// Closes the store, and returns the most memory that this process has held.
    pub(crate) fn close(&mut self) -> Result<u64> {
        self.engine = None;
        peak_resident_bytes()
    }
}

fn for_each_file(folder: &Path, visit: &mut impl FnMut(&Path) -> io::Result<()>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let visited = if path.is_dir() { for_each_file(&path, visit) } else { visit(&path) };
        // An engine may still be deleting its obsolete files.
        match visited {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            other => other?,
        }
    }
    Ok(())
}
