//! fusekv, with its default filters.

use std::path::Path;

use anyhow::Result;
use fusekv::table::TableWriter;
use fusekv::{Compression, Db, FilterBudget, KeyspaceOptions, Options, Stats};

use super::{Account, BLOCK_BYTES, Config, Engine, FILTER_BITS_PER_KEY, Shape, Side, Tuning};
use crate::data::Key;

/// fusekv.
#[derive(Debug)]
pub struct Fusekv {
    db: Db,
    table_bytes: u64,
}

impl Engine for Fusekv {
    fn describe(_: Side) -> String {
        format!(
            "{} filters in a budget of {FILTER_BITS_PER_KEY} bits per key; scans through a cursor",
            fusekv::filter::default_policy().name()
        )
    }

    fn open(folder: &Path, config: Config) -> Result<Self> {
        let keyspace = KeyspaceOptions::default()
            .block_size(BLOCK_BYTES)
            .table_size(config.table_bytes)
            .compression(if config.compress { Compression::Lz4 } else { Compression::None });
        // The peers pin every index and filter, and RocksDB keeps every table open.
        let sized = |bits_per_key| {
            Options::default()
                .memory_limit(2 << 30)
                .max_open_files(1 << 16)
                .memtable_size(config.memtable_bytes)
                .cache_size(config.cache_bytes)
                .filter_budget(FilterBudget::BitsPerKey(bits_per_key))
        };
        let options = match config.tuning {
            Tuning::Speed => sized(FILTER_BITS_PER_KEY),
            Tuning::Reads(division) => sized(division.bits_per_key)
                .cache_size(config.cache_bytes + division.entry_cache_bytes)
                .entry_cache_size(division.entry_cache_bytes),
            Tuning::MemoryLimit(bytes) => Options::default().memory_limit(bytes),
        };
        let options = options.compaction_paused(config.fixed_tree).default_keyspace(keyspace);
        Ok(Self { db: Db::open(folder, options)?, table_bytes: config.table_bytes })
    }

    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(self.db.put(key, value)?)
    }

    fn get(&self, key: &Key, check: impl FnOnce(Option<&[u8]>) -> Result<()>) -> Result<()> {
        check(self.db.get(key)?.as_deref())
    }

    fn multi_get(
        &self,
        keys: &[Key],
        mut check: impl FnMut(Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        let values = self.db.multi_get(keys)?;
        values.iter().try_for_each(|value| check(value.as_deref()))
    }

    fn scan(&self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        let mut cursor = self.db.iter().into_cursor();
        let mut entry = cursor.seek(from)?;
        while let Some((key, value)) = entry
            && visit(key, value)?
        {
            entry = cursor.advance()?;
        }
        Ok(())
    }

    fn ingest(
        &self,
        entries: impl Iterator<Item = (Key, impl AsRef<[u8]>)>,
        scratch: &Path,
    ) -> Result<()> {
        let mut entries = entries.peekable();
        let mut paths = Vec::new();
        while entries.peek().is_some() {
            let path = scratch.join(format!("{}.sst", paths.len()));
            let mut writer = TableWriter::create(&path, &self.db.table_options())?;
            while let Some((key, value)) =
                entries.next_if(|_| writer.file_size() < self.table_bytes)
            {
                writer.put(key, value)?;
            }
            writer.finish()?;
            paths.push(path);
        }
        Ok(self.db.ingest(&paths)?)
    }

    fn flush(&self) -> Result<()> {
        Ok(self.db.flush()?)
    }

    fn settle(&self) -> Result<()> {
        Ok(self.db.settle()?)
    }

    fn shape(&self) -> Result<Shape> {
        let stats = self.db.stats();
        let levels = stats.levels.iter().filter(|level| level.entries > 0);
        Ok(Shape {
            level_entries: levels.clone().map(|level| level.entries).collect(),
            runs: levels.map(|level| level.runs).sum(),
            table_bytes: stats.table_bytes,
            filter_bytes: stats.filter_memory_bytes as u64,
        })
    }

    fn account(&self) -> Option<Account> {
        let Stats { memory, reads, .. } = self.db.stats();
        let memory = [
            ("filters", memory.filters),
            ("index", memory.index),
            ("entries", memory.entries),
            ("blocks", memory.blocks),
            ("memtables", memory.memtables),
            ("scratch", memory.scratch),
        ];
        let reads = [
            ("found", reads.found),
            ("false positives", reads.false_positives),
            ("index", reads.index),
            ("scans", reads.scans),
            ("filter loads", reads.filter_loads),
            ("compaction", reads.compaction),
            ("other", reads.other),
        ];
        Some(Account {
            memory: memory.map(|(part, bytes)| (part.to_owned(), bytes)).into(),
            reads: reads.map(|(cause, reads)| (cause.to_owned(), reads.calls)).into(),
        })
    }

    fn count_probes(&self, work: impl FnOnce() -> Result<()>) -> Result<Option<u64>> {
        let probes =
            || -> u64 { self.db.stats().levels.iter().map(|level| level.filter_probes).sum() };
        let before = probes();
        work()?;
        Ok(Some(probes() - before))
    }
}
