//! fjall.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use fjall::compaction::Leveled;
use fjall::config::{
    BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry,
    PartitioningPolicy, PinningPolicy,
};
use fjall::{AbstractTree, Database, Keyspace, KeyspaceCreateOptions};
use fusekv_benches::process::IoCounters;
use fusekv_readamp::parts::{Subject, Workload, value_of};
use tempfile::TempDir;

use super::{MEMTABLE_BYTES, WRITES_PER_BATCH};
use crate::case::{Case, Tree};
use crate::measurement::Engine;

/// fjall cannot be asked to wait for compaction. This long without any counts as rest.
const REST: Duration = Duration::from_millis(500);

pub(crate) struct Fjall {
    keyspace: Keyspace,
    /// The read calls spent on reading the counters.
    own_calls: Cell<u64>,
    _db: Database,
    _dir: TempDir,
}

impl Fjall {
    pub(crate) fn load(case: &Case, workload: &Workload) -> Result<Self> {
        let dir = tempfile::tempdir()?;
        if case.scene.data.tree == Tree::Grown {
            grow(dir.path(), case, workload)?;
        } else {
            ingest(dir.path(), case, workload)?;
        }
        // Only a reopen pins the filters of ingested tables.
        let (db, keyspace) = open(dir.path(), case, 0)?;
        Ok(Self { keyspace, own_calls: Cell::new(0), _db: db, _dir: dir })
    }
}

/// With no worker threads nothing is compacted.
fn open(path: &Path, case: &Case, workers: usize) -> Result<(Database, Keyspace)> {
    let builder = Database::builder(path).cache_size(0);
    let db = builder.worker_threads_unchecked(workers).open()?;
    let filters = [
        BloomConstructionPolicy::FalsePositiveRate(0.0001),
        BloomConstructionPolicy::BitsPerKey(case.budget_bits_per_key as f32),
    ];
    let table_bytes = case.scene.data.table_bytes as u64;
    let keyspace = db.keyspace("default", || {
        KeyspaceCreateOptions::default()
            .filter_policy(FilterPolicy::new(filters.map(FilterPolicyEntry::Bloom)))
            .filter_block_pinning_policy(PinningPolicy::all(true))
            .index_block_pinning_policy(PinningPolicy::all(true))
            .filter_block_partitioning_policy(PartitioningPolicy::all(false))
            .index_block_partitioning_policy(PartitioningPolicy::all(false))
            .data_block_compression_policy(CompressionPolicy::disabled())
            .max_memtable_size(MEMTABLE_BYTES as u64)
            .compaction_strategy(Arc::new(Leveled::default().with_table_target_size(table_bytes)))
    })?;
    Ok((db, keyspace))
}

/// Each ingestion becomes one run of level 0.
fn ingest(path: &Path, case: &Case, workload: &Workload) -> Result<()> {
    let (_db, keyspace) = open(path, case, 0)?;
    for run in (0..workload.run_sizes().len()).rev() {
        let mut ingestion = keyspace.start_ingestion()?;
        for key in workload.tables(run).flatten() {
            ingestion.write(key, value_of(key))?;
        }
        ingestion.finish()?;
    }
    Ok(())
}

fn grow(path: &Path, case: &Case, workload: &Workload) -> Result<()> {
    let (db, keyspace) = open(path, case, 2)?;
    for keys in workload.sample(usize::MAX).chunks(WRITES_PER_BATCH) {
        let mut batch = db.batch();
        for &key in keys {
            batch.insert(&keyspace, key, value_of(key));
        }
        batch.commit()?;
    }
    keyspace.rotate_memtable_and_wait()?;
    loop {
        let completed = db.compactions_completed();
        sleep(REST);
        if db.active_compactions() == 0 && db.compactions_completed() == completed {
            return Ok(());
        }
    }
}

impl Subject for Fjall {
    type Error = anyhow::Error;

    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(self.keyspace.get(key)?)
    }

    fn reads(&self) -> Result<u64> {
        // Two looks in a row show what one look costs.
        let (first, second) = (IoCounters::now()?.read_calls, IoCounters::now()?.read_calls);
        let spent = self.own_calls.get();
        self.own_calls.set(spent + 2 * (second - first));
        Ok(first - spent)
    }
}

impl Engine for Fjall {
    const COUNTED_BY_OS: bool = true;

    fn runs(&self) -> Result<Vec<usize>> {
        let version = self.keyspace.tree.current_version();
        let runs = version.iter_levels().flat_map(|level| level.iter());
        let entries =
            runs.map(|run| run.iter().map(|table| table.metadata.item_count as usize).sum());
        Ok(entries.collect())
    }

    fn filter_bytes(&self) -> Result<u64> {
        Ok(self.keyspace.tree.filter_size())
    }

    fn filter_probes(&self) -> Option<u64> {
        None
    }
}
