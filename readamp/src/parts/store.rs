//! A workload in a fusekv store whose reads are counted.

use std::path::Path;
use std::sync::Arc;

use fusekv::filter::FilterPolicy;
use fusekv::table::TableWriter;
use fusekv::{Compression, Db, FilterBudget, KeyspaceOptions, Options};

use super::scratch_fs::ScratchFileSystem;
use super::{Enough, Misses, Subject, Tick, Workload, count_misses, value_of};
use crate::Error;

/// A limit that never binds, so that every index stays in memory and only data blocks are read.
const AMPLE_MEMORY_BYTES: usize = usize::MAX / 1024;
const AMPLE_OPEN_FILES: usize = 900;
/// A store learns its traffic in this many stretches of misses, with a rebalance after each.
const WARM_UP_STRETCHES: u64 = 4;
const KEYS_PER_TICK: usize = 1 << 16;

/// The settings of every measured store: no compression, no cache of data blocks, no threads.
pub fn store_options(policy: &Arc<dyn FilterPolicy>, bits_per_key: f64) -> Options {
    let keyspace =
        KeyspaceOptions::default().filter_policy(Arc::clone(policy)).compression(Compression::None);
    Options::default()
        .register_policy(Arc::clone(policy))
        .default_keyspace(keyspace)
        .filter_budget(FilterBudget::BitsPerKey(bits_per_key))
        .memory_limit(AMPLE_MEMORY_BYTES)
        .max_open_files(AMPLE_OPEN_FILES)
        .cache_size(0)
        .background_threads(false)
        .compaction_paused(true)
        .file_system(Arc::new(ScratchFileSystem::default()))
}

/// Makes a store at `path` with exactly the workload's runs and tables, and closes it.
pub fn load_tree(
    path: &Path,
    options: Options,
    workload: &Workload,
    tick: Tick<'_>,
) -> Result<(), Error> {
    let db = Db::open(path, options)?;
    let table_options = db.table_options();
    let parent = path.parent().unwrap_or(path);
    let mut written = 0;
    // An ingested table goes just above those that it overlaps, so the oldest run goes first.
    for run in (0..workload.run_sizes().len()).rev() {
        let staging = tempfile::tempdir_in(parent).map_err(Error::scratch(parent))?;
        let mut files = Vec::new();
        for keys in workload.tables(run) {
            let file = staging.path().join(format!("{}.sst", files.len()));
            let mut writer = TableWriter::create(&file, &table_options)?;
            written += keys.len();
            for key in keys {
                writer.put(key, value_of(key))?;
            }
            writer.finish()?;
            files.push(file);
            tick(written as f64 / workload.key_count() as f64)?;
        }
        db.ingest(&files)?;
    }
    Ok(db.close()?)
}

/// An open store, and the count of its calls to read a file.
#[derive(Debug)]
pub struct CountedStore {
    db: Db,
    file_system: Arc<ScratchFileSystem>,
}

impl CountedStore {
    /// Opens a store that was loaded before.
    pub fn open(path: &Path, options: Options) -> Result<Self, Error> {
        let file_system = Arc::new(ScratchFileSystem::default());
        let options = options.create_if_missing(false);
        let db = Db::open(path, options.file_system(file_system.clone()))?;
        Ok(Self { db, file_system })
    }

    /// The store itself.
    pub fn db(&self) -> &Db {
        &self.db
    }

    /// Shows the store its traffic. It rebalances at fixed points, where the timing of a
    /// background thread would make the counts differ from run to run.
    pub fn warm_up(
        &self,
        misses: &mut Misses<'_>,
        enough: Enough,
        tick: Tick<'_>,
    ) -> Result<(), Error> {
        let stretch = Enough {
            misses: enough.misses / WARM_UP_STRETCHES,
            reads: enough.reads / WARM_UP_STRETCHES,
        };
        for _ in 0..WARM_UP_STRETCHES {
            count_misses(self, misses, stretch, &mut |_| tick(0.0))?;
            self.db.rebalance_filters()?;
        }
        Ok(())
    }

    /// Asks the filters for every stored key, and returns how many they hide.
    pub fn hidden_keys(&self, workload: &Workload, tick: Tick<'_>) -> Result<u64, Error> {
        let mut hidden = 0;
        for (index, key) in workload.keys().enumerate() {
            hidden += u64::from(!self.db.may_contain(key));
            if index % KEYS_PER_TICK == 0 {
                tick(index as f64 / workload.key_count() as f64)?;
            }
        }
        Ok(hidden)
    }
}

impl Subject for CountedStore {
    type Error = Error;

    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>, Error> {
        Ok(self.db.get(key)?)
    }

    fn reads(&self) -> Result<u64, Error> {
        Ok(self.file_system.reads())
    }
}
