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
use fjall::{AbstractTree, CompressionType, Database, Keyspace, KeyspaceCreateOptions};

use super::{
    BACKGROUND_THREADS, BLOCK_BYTES, Config, Engine, FILTER_BITS_PER_KEY, Shape, Side, Tuning,
};
use crate::data::Key;

/// fjall.
#[expect(missing_debug_implementations, reason = "fjall's handles have none")]
pub struct Fjall {
    keyspace: Keyspace,
    db: Database,
}

impl Engine for Fjall {
    fn describe(_: Side) -> String {
        format!(
            "Bloom({FILTER_BITS_PER_KEY:?}) on every level; indexes and filters whole and pinned \
             beside the cache; a multi-get is a loop of gets; ingested tables are always 64 MiB"
        )
    }

    fn open(folder: &Path, config: Config) -> Result<Self> {
        // Without workers nothing compacts, which is fjall's only way to pause.
        let workers = if config.fixed_tree { 0 } else { BACKGROUND_THREADS };
        let db = Database::builder(folder)
            .cache_size(config.cache_bytes as u64)
            .worker_threads_unchecked(workers)
            .open()?;
        let (bits_per_key, partitioned) = match config.tuning {
            Tuning::Speed => (FILTER_BITS_PER_KEY, false),
            Tuning::Reads(division) => (division.bits_per_key, division.partitioned),
            Tuning::MemoryLimit(_) => bail!("fjall has no memory limit"),
        };
        let bloom = BloomConstructionPolicy::BitsPerKey(bits_per_key as f32);
        let compression =
            if config.compress { CompressionType::Lz4 } else { CompressionType::None };
        let leveled = Leveled::default().with_table_target_size(config.table_bytes);
        let keyspace = db.keyspace("default", || {
            KeyspaceCreateOptions::default()
                .max_memtable_size(config.memtable_bytes as u64)
                .compaction_strategy(Arc::new(leveled))
                .data_block_size_policy(BlockSizePolicy::all(BLOCK_BYTES as u32))
                .data_block_compression_policy(CompressionPolicy::all(compression))
                .filter_policy(FilterPolicy::all(FilterPolicyEntry::Bloom(bloom)))
                .filter_block_pinning_policy(PinningPolicy::all(!partitioned))
                .index_block_pinning_policy(PinningPolicy::all(!partitioned))
                .filter_block_partitioning_policy(PartitioningPolicy::all(partitioned))
                .index_block_partitioning_policy(PartitioningPolicy::all(partitioned))
        })?;
        Ok(Self { keyspace, db })
    }

    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(self.keyspace.insert(&key[..], value)?)
    }

    fn get(&self, key: &Key, check: impl FnOnce(Option<&[u8]>) -> Result<()>) -> Result<()> {
        check(self.keyspace.get(key)?.as_deref())
    }

    fn multi_get(
        &self,
        keys: &[Key],
        mut check: impl FnMut(Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        keys.iter().try_for_each(|key| self.get(key, &mut check))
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

    fn ingest(
        &self,
        entries: impl Iterator<Item = (Key, impl AsRef<[u8]>)>,
        _: &Path,
    ) -> Result<()> {
        let mut ingestion = self.keyspace.start_ingestion()?;
        for (key, value) in entries {
            ingestion.write(&key[..], value.as_ref())?;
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
        let level_entries = levels().map(|level| {
            let tables = level.iter().flat_map(|run| run.iter());
            tables.map(|table| table.metadata.item_count).sum()
        });
        Ok(Shape {
            level_entries: level_entries.collect(),
            runs: levels().map(|level| level.run_count()).sum(),
            table_bytes: tree.disk_space(),
            filter_bytes: tree.filter_size(),
        })
    }

    fn count_probes(&self, work: impl FnOnce() -> Result<()>) -> Result<Option<u64>> {
        work().map(|()| None)
    }
}
