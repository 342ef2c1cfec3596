//! RocksDB.

mod features;
mod options;
mod ribbon;
#[path = "../../../../adapters/rocksdb/tests/adapter/tables.rs"]
mod tables;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Error, Result, bail};
use rocksdb::perf::{PerfContext, PerfMetric, PerfStatsLevel, set_perf_stats};
use rocksdb::{
    BlockBasedOptions, ColumnFamilyDescriptor, CompactionDecision, DB, DEFAULT_COLUMN_FAMILY_NAME,
    FlushOptions, IngestExternalFileOptions, OptimisticTransactionDB, Options, ReadOptions,
    SstFileWriter, WaitForCompactOptions, WriteBatch, WriteOptions,
};

use self::options::RocksFilter;
use super::{
    Access, Engine, Entries, Entry, Features, Reader, Setup, Shape, Side, Tuning, WRITES_PER_BATCH,
};
use crate::data::Key;

/// RocksDB.
#[expect(missing_debug_implementations, reason = "RocksDB's options have none")]
pub struct Rocks {
    handle: Handle,
    options: Options,
    // The crate's calls without options allocate fresh ones each time.
    read: ReadOptions,
    write: WriteOptions,
    tick: Arc<AtomicU64>,
    setup: Setup,
}

enum Handle {
    Plain(DB),
    Optimistic(OptimisticTransactionDB),
}

/// Calls a method that both handles have. The trait that they share is private to the crate.
macro_rules! on_either {
    ($rocks:expr, $db:ident => $call:expr) => {
        match &$rocks.handle {
            Handle::Plain($db) => $call,
            Handle::Optimistic($db) => $call,
        }
    };
}
use on_either;

impl Rocks {
    /// Opens with settings that no other engine has.
    pub fn open_adjusted(
        folder: &Path,
        setup: Setup,
        adjust: impl FnOnce(&mut Options, &mut BlockBasedOptions),
    ) -> Result<Self> {
        let tick = Arc::new(AtomicU64::new(0));
        let mut options = options::options(setup, options::filter(setup), adjust)?;
        if let Some(ttl) = setup.ttl_ticks {
            // As `DBWithTTL` does, whose clock counts whole seconds and cannot be replaced.
            let tick = tick.clone();
            options.set_compaction_filter("expiry", move |_, key: &[u8], _: &[u8]| {
                let written = key.try_into().map_or(u64::MAX, u64::from_be_bytes);
                let is_expired = written.saturating_add(ttl) <= tick.load(Ordering::Relaxed);
                if is_expired { CompactionDecision::Remove } else { CompactionDecision::Keep }
            });
        }
        let numbers = (0..setup.keyspaces).map(|number| number.to_string());
        let names = [DEFAULT_COLUMN_FAMILY_NAME.to_owned()].into_iter().chain(numbers);
        let all = names.map(|name| ColumnFamilyDescriptor::new(name, options.clone()));
        let handle = match setup.access {
            Access::Write => Handle::Plain(DB::open_cf_descriptors(&options, folder, all)?),
            Access::Transact => Handle::Optimistic(OptimisticTransactionDB::open_cf_descriptors(
                &options, folder, all,
            )?),
            Access::ReadOnly => {
                Handle::Plain(DB::open_cf_descriptors_read_only(&options, folder, all, false)?)
            }
            Access::Secondary => {
                let own = folder.with_extension("secondary");
                Handle::Plain(DB::open_cf_descriptors_as_secondary(&options, folder, &own, all)?)
            }
        };
        let (read, write) = Default::default();
        Ok(Self { handle, options, read, write, tick, setup })
    }

    /// Writes sorted entries with no log, flushes them, and rewrites them as a run of `level` unless
    /// that is 0. Unlike an ingest, that tells the filter policy each table's level.
    pub fn write_run(&self, entries: impl Entries, level: i32) -> Result<()> {
        let (db, mut unlogged, mut entries) =
            (self.plain()?, WriteOptions::default(), entries.peekable());
        unlogged.disable_wal(true);
        while entries.peek().is_some() {
            db.write_opt(batch_of(entries.by_ref().take(WRITES_PER_BATCH)), &unlogged)?;
        }
        self.flush()?;
        let table_bytes = self.setup.table_bytes.unwrap_or(u64::MAX);
        match level {
            0 => Ok(()),
            _ => tables::compact_level_0_into(db, level, table_bytes).map_err(Error::from_boxed),
        }
    }

    /// The database, for calls that no other engine has.
    pub fn plain(&self) -> Result<&DB> {
        let Handle::Plain(db) = &self.handle else { bail!("the store is open for transactions") };
        Ok(db)
    }
}

impl Reader for Rocks {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        look(on_either!(self, db => db.get_pinned_opt(key, &self.read))?.as_deref())
    }

    fn multi_get(
        &self,
        keys: &[Key],
        mut check: impl FnMut(Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        let family = self.keyspace(None)?;
        let values = self.plain()?.batched_multi_get_cf_opt(family, keys, false, &self.read);
        (values.into_iter()).try_for_each(|value| check(value?.as_deref()))
    }

    fn scan(&self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        on_either!(self, db => {
            let mut entries = db.raw_iterator();
            entries.seek(from);
            while let Some((key, value)) = entries.item()
                && visit(key, value)?
            {
                entries.next();
            }
            Ok(entries.status()?)
        })
    }
}

impl Engine for Rocks {
    fn describe(side: Side) -> String {
        options::describe(side)
    }

    fn open(folder: &Path, setup: impl Into<Setup>) -> Result<Self> {
        Self::open_adjusted(folder, setup.into(), |_, _| ())
    }

    fn prepare_thread() {
        set_perf_stats(PerfStatsLevel::Disable);
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(on_either!(self, db => db.put_opt(key, value, &self.write))?)
    }

    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        let mut synced = WriteOptions::default();
        synced.set_sync(true);
        Ok(self.plain()?.put_opt(key, value, &synced)?)
    }

    fn merge(&self, key: &[u8], operand: &[u8]) -> Result<()> {
        Ok(self.plain()?.merge_opt(key, operand, &self.write)?)
    }

    fn update<V: AsRef<[u8]>>(
        &self,
        key: &[u8],
        change: impl Fn(Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        super::features::update(self, key, change)
    }

    fn put_batch(&self, entries: impl Entries) -> Result<()> {
        Ok(self.plain()?.write_opt(batch_of(entries), &self.write)?)
    }

    fn delete(&self, key: &[u8]) -> Result<()> {
        Ok(self.plain()?.delete_opt(key, &self.write)?)
    }

    fn ingest(&self, parts: impl IntoIterator<Item: Entries>, scratch: &Path) -> Result<()> {
        let db = self.plain()?;
        let options = match self.setup.tuning {
            // The first run lands in the last level.
            Tuning::Reads(it) if !it.last_level_filters && db.live_files()?.is_empty() => {
                &options::options(self.setup, RocksFilter::None, |_, _| ())?
            }
            _ => &self.options,
        };
        let table_bytes = self.setup.table_bytes.unwrap_or(u64::MAX);
        let mut paths = Vec::new();
        for mut entries in parts.into_iter().map(Iterator::peekable) {
            while entries.peek().is_some() {
                let path = scratch.join(format!("{}.sst", paths.len()));
                let mut writer = SstFileWriter::create(options);
                writer.open(&path)?;
                while let Some(entry) = entries.next_if(|_| writer.file_size() < table_bytes) {
                    let (key, value) = entry.parts();
                    writer.put(key, value)?;
                }
                writer.finish()?;
                paths.push(path);
            }
        }
        let mut options = IngestExternalFileOptions::default();
        options.set_move_files(true);
        Ok(db.ingest_external_file_opts(&options, paths)?)
    }

    fn flush(&self) -> Result<()> {
        let numbers = (0..self.setup.keyspaces).map(Some).chain([None]);
        let all = numbers.map(|number| self.keyspace(number)).collect::<Result<Vec<_>>>()?;
        Ok(on_either!(self, db => db.flush_cfs_opt(&all, &FlushOptions::default()))?)
    }

    fn settle(&self) -> Result<()> {
        Ok(on_either!(self, db => db.wait_for_compact(&WaitForCompactOptions::default()))?)
    }

    fn shape(&self) -> Result<Shape> {
        let files = self.plain()?.live_files()?;
        let mut levels = BTreeMap::new();
        for file in &files {
            *levels.entry(file.level).or_default() += file.num_entries;
        }
        // Level 0 has as many runs as it has tables over one key.
        let top = || files.iter().filter(|file| file.level == 0);
        let depth_at =
            |key| top().filter(|file| &file.start_key <= key && key <= &file.end_key).count();
        let top_runs = top().map(|file| depth_at(&file.start_key)).max();
        let blob_bytes = self.plain()?.property_int_value("rocksdb.total-blob-file-size")?;
        Ok(Shape {
            runs: top_runs.unwrap_or(0) + levels.range(1..).count(),
            run_entries: super::run_entries(
                files.iter().map(|it| (it.level as usize, it.num_entries)),
            ),
            level_entries: levels.into_values().collect(),
            table_bytes: files.iter().map(|file| file.size as u64).chain(blob_bytes).sum(),
            filter_bytes: tables::filter_bytes(self.plain()?).map_err(Error::from_boxed)?,
        })
    }

    fn filter_probes(&self) -> Option<u64> {
        Some(count(PerfMetric::BloomSstHitCount) + count(PerfMetric::BloomSstMissCount))
    }

    fn block_reads(&self) -> Option<u64> {
        Some(count(PerfMetric::BlockReadCount))
    }
}

fn batch_of(entries: impl Entries) -> WriteBatch {
    let mut batch = WriteBatch::default();
    for entry in entries {
        let (key, value) = entry.parts();
        batch.put(key, value);
    }
    batch
}

/// One of this thread's counters, which run from the first call on.
fn count(metric: PerfMetric) -> u64 {
    set_perf_stats(PerfStatsLevel::EnableCount);
    PerfContext::default().metric(metric)
}
