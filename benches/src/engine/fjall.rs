//! fjall.

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use fjall::compaction::Leveled;
use fjall::config::{
    BlockSizePolicy, BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry,
    PartitioningPolicy, PinningPolicy,
};
use fjall::{
    AbstractTree, CompressionType, Database, Keyspace, KeyspaceCreateOptions, KvSeparationOptions,
    PersistMode,
};

use super::{
    BACKGROUND_THREADS, BLOCK_BYTES, Engine, Entries, Entry, FILTER_BITS_PER_KEY, Reader, Setup,
    Shape, Side, Tuning,
};

/// fjall.
#[expect(missing_debug_implementations, reason = "fjall's handles have none")]
pub struct Fjall {
    keyspace: Keyspace,
    db: Database,
}

fn keyspace_options(setup: Setup) -> Result<KeyspaceCreateOptions> {
    let mut options = KeyspaceCreateOptions::default();
    if let Some(bytes) = setup.memtable_bytes {
        options = options.max_memtable_size(bytes as u64);
    }
    if let Some(bytes) = setup.table_bytes {
        let leveled = Leveled::default().with_table_target_size(bytes);
        options = options.compaction_strategy(Arc::new(leveled));
    }
    if let Some(compress) = setup.compress {
        let compression = if compress { CompressionType::Lz4 } else { CompressionType::None };
        options = options.data_block_compression_policy(CompressionPolicy::all(compression));
    }
    if setup.separate_values {
        let blobs = KvSeparationOptions::default().compression(CompressionType::None);
        options = options.with_kv_separation(Some(blobs));
    }
    let (bits_per_key, partitioned) = match setup.tuning {
        Tuning::Defaults => return Ok(options),
        Tuning::Speed => (FILTER_BITS_PER_KEY, false),
        Tuning::Counting(bits_per_key) => (bits_per_key, false),
        Tuning::Reads(division) => (division.bits_per_key, division.partitioned),
        Tuning::MemoryLimit(_) => bail!("fjall has no memory limit"),
    };
    let mut filters = [BloomConstructionPolicy::BitsPerKey(bits_per_key as f32); 2];
    if matches!(setup.tuning, Tuning::Counting(_)) {
        // Its default for flushed tables.
        filters[0] = BloomConstructionPolicy::FalsePositiveRate(0.0001);
    }
    Ok(options
        .data_block_size_policy(BlockSizePolicy::all(BLOCK_BYTES as u32))
        .filter_policy(FilterPolicy::new(filters.map(FilterPolicyEntry::Bloom)))
        .filter_block_pinning_policy(PinningPolicy::all(!partitioned))
        .index_block_pinning_policy(PinningPolicy::all(!partitioned))
        .filter_block_partitioning_policy(PartitioningPolicy::all(partitioned))
        .index_block_partitioning_policy(PartitioningPolicy::all(partitioned)))
}

impl Reader for Fjall {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        look(self.keyspace.get(key)?.as_deref())
    }

    fn scan(&self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        for entry in self.keyspace.range(from..) {
            let (key, value) = entry.into_inner()?;
            if !visit(&key, &value)? {
                break;
            }
        }
        Ok(())
    }
}

impl Engine for Fjall {
    fn describe(_: Side) -> String {
        format!(
            "Bloom({FILTER_BITS_PER_KEY:?}) on every level; indexes and filters whole and pinned \
             beside the cache; a multi-get is a loop of gets; ingested tables are always 64 MiB"
        )
    }

    fn open(folder: &Path, setup: impl Into<Setup>) -> Result<Self> {
        let setup = setup.into();
        let mut builder = Database::builder(folder);
        if setup.tuning != Tuning::Defaults {
            // Without workers nothing compacts, which is fjall's only way to pause.
            let workers = if setup.fixed_tree { 0 } else { BACKGROUND_THREADS };
            builder = builder.worker_threads_unchecked(workers);
        }
        if let Some(bytes) = setup.cache_bytes {
            builder = builder.cache_size(bytes as u64);
        }
        let (db, options) = (builder.open()?, keyspace_options(setup)?);
        Ok(Self { keyspace: db.keyspace("default", || options)?, db })
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.keyspace.insert(key, value)?)
    }

    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.put(key, value)?;
        Ok(self.db.persist(PersistMode::SyncData)?)
    }

    fn put_batch(&self, entries: impl Entries) -> Result<()> {
        let mut batch = self.db.batch();
        for entry in entries {
            let (key, value) = entry.parts();
            batch.insert(&self.keyspace, key, value);
        }
        Ok(batch.commit()?)
    }

    fn delete(&self, key: &[u8]) -> Result<()> {
        Ok(self.keyspace.remove(key)?)
    }

    fn ingest(&self, parts: impl IntoIterator<Item: Entries>, _: &Path) -> Result<()> {
        let mut ingestion = self.keyspace.start_ingestion()?;
        for entry in parts.into_iter().flatten() {
            let (key, value) = entry.parts();
            ingestion.write(key, value)?;
        }
        Ok(ingestion.finish()?)
    }

    fn flush(&self) -> Result<()> {
        Ok(self.keyspace.rotate_memtable_and_wait()?)
    }

    /// fjall cannot be asked what is due, so this waits until its workers stay idle.
    fn settle(&self) -> Result<()> {
        let mut idle_polls = 0;
        while idle_polls < 5 {
            thread::sleep(Duration::from_micros(500));
            let jobs = self.keyspace.sealed_memtable_count()
                + self.db.outstanding_flushes()
                + self.db.active_compactions();
            idle_polls = if jobs == 0 { idle_polls + 1 } else { 0 };
        }
        Ok(())
    }

    fn shape(&self) -> Result<Shape> {
        let tree = &self.keyspace.tree;
        let version = tree.current_version();
        let levels = || version.iter_levels().filter(|level| !level.is_empty());
        let runs_by_level: Vec<Vec<u64>> = levels()
            .map(|level| {
                level
                    .iter()
                    .map(|run| run.iter().map(|table| table.metadata.item_count).sum())
                    .collect()
            })
            .collect();
        Ok(Shape {
            level_entries: runs_by_level.iter().map(|runs| runs.iter().sum()).collect(),
            run_entries: runs_by_level.concat(),
            runs: levels().map(|level| level.run_count()).sum(),
            table_bytes: tree.disk_space(),
            filter_bytes: tree.filter_size(),
        })
    }
}
