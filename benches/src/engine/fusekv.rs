//! fusekv, with its default filters.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use fusekv::table::TableWriter;
use fusekv::{
    Append, Clock, Compression, Counter, Db, FilterBudget, Keyspace, KeyspaceOptions, Options,
    Snapshot, Stats, WriteBatch, WriteOptions,
};

use super::{
    Access, Account, Cursor, Engine, Entries, Entry, FILTER_BITS_PER_KEY, Features, Move, Operator,
    Reader, Setup, Shape, Side, Transaction, Tuning,
};
use crate::data::Key;

/// fusekv.
#[derive(Debug)]
pub struct Fusekv {
    db: Db,
    keyspaces: HashMap<u64, Keyspace>,
    clock: Arc<Ticks>,
    setup: Setup,
}

/// A tick is a millisecond.
#[derive(Debug, Default)]
struct Ticks(AtomicU64);

impl Clock for Ticks {
    fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.0.load(Ordering::Relaxed))
    }
}

/// Applies `setter` if there is a value.
fn set<T, V>(options: T, setter: fn(T, V) -> T, value: Option<V>) -> T {
    value.into_iter().fold(options, setter)
}

fn keyspace_options(setup: Setup) -> KeyspaceOptions {
    let compression = |compress| if compress { Compression::Lz4 } else { Compression::None };
    let mut options = KeyspaceOptions::default();
    options = set(options, KeyspaceOptions::table_size, setup.table_bytes);
    options = set(options, KeyspaceOptions::compression, setup.compress.map(compression));
    options = set(options, KeyspaceOptions::ttl, setup.ttl_ticks.map(Duration::from_millis));
    match setup.operator {
        Some(Operator::Counter) => options.merge_operator(Arc::new(Counter)),
        Some(Operator::Append) => options.merge_operator(Arc::new(Append)),
        None => options,
    }
}

fn options(setup: Setup) -> Options {
    let mut options = Options::default()
        .default_keyspace(keyspace_options(setup))
        .compaction_paused(setup.fixed_tree)
        .direct_io(setup.direct_io)
        .read_only(setup.access == Access::ReadOnly)
        .secondary(setup.access == Access::Secondary);
    options = set(options, Options::memtable_size, setup.memtable_bytes);
    options = set(options, Options::cache_size, setup.cache_bytes);
    options = set(options, Options::max_open_files, setup.open_files);
    // The peers pin every index and filter, and RocksDB keeps every table open.
    let pinned = |options: Options, bits_per_key| {
        options
            .memory_limit((2 << 30) + setup.cache_bytes.unwrap_or(0))
            .max_open_files(1 << 16)
            .filter_budget(FilterBudget::BitsPerKey(bits_per_key))
    };
    match setup.tuning {
        Tuning::Defaults => options,
        Tuning::Speed => pinned(options, FILTER_BITS_PER_KEY),
        Tuning::Counting(bits_per_key) => pinned(options, bits_per_key),
        Tuning::Reads(division) => pinned(options, division.bits_per_key)
            .cache_size(setup.cache_bytes.unwrap_or(0) + division.entry_cache_bytes)
            .entry_cache_size(division.entry_cache_bytes),
        Tuning::MemoryLimit(bytes) => options.memory_limit(bytes),
    }
}

/// For a store whose options the caller has chosen.
impl From<Db> for Fusekv {
    fn from(db: Db) -> Self {
        let setup = Setup::new(Side::Fusekv, Tuning::Defaults);
        Self { db, keyspaces: HashMap::new(), clock: Arc::default(), setup }
    }
}

impl Reader for Fusekv {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        look(self.db.get(key)?.as_deref())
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
}

impl Engine for Fusekv {
    fn describe(_: Side) -> String {
        format!(
            "{} filters in a budget of {FILTER_BITS_PER_KEY} bits per key; scans through a cursor",
            fusekv::filter::default_policy().name()
        )
    }

    fn open(folder: &Path, setup: impl Into<Setup>) -> Result<Self> {
        let (setup, clock) = (setup.into(), Arc::new(Ticks::default()));
        let mut options = options(setup);
        if setup.ttl_ticks.is_some() {
            options = options.clock(clock.clone());
        }
        let mut store = Self { clock, setup, ..Db::open(folder, options)?.into() };
        (0..setup.keyspaces).try_for_each(|number| store.create_keyspace(number))?;
        Ok(store)
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.db.put(key, value)?)
    }

    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.db.writer(WriteOptions::default().sync(true)).put(key, value)?)
    }

    fn merge(&self, key: &[u8], operand: &[u8]) -> Result<()> {
        Ok(self.db.merge(key, operand)?)
    }

    fn update<V: AsRef<[u8]>>(
        &self,
        key: &[u8],
        change: impl Fn(Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        super::features::update(self, key, change)
    }

    fn put_batch(&self, entries: impl Entries) -> Result<()> {
        self.put_across(entries.map(|entry| (self.db.default_keyspace(), entry)))
    }

    fn delete(&self, key: &[u8]) -> Result<()> {
        Ok(self.db.delete(key)?)
    }

    fn ingest(&self, parts: impl IntoIterator<Item: Entries>, scratch: &Path) -> Result<()> {
        let table_bytes = self.setup.table_bytes.unwrap_or(u64::MAX);
        let mut paths = Vec::new();
        for mut entries in parts.into_iter().map(Iterator::peekable) {
            while entries.peek().is_some() {
                let path = scratch.join(format!("{}.sst", paths.len()));
                let mut writer = TableWriter::create(&path, &self.db.table_options())?;
                while let Some(entry) = entries.next_if(|_| writer.file_size() < table_bytes) {
                    let (key, value) = entry.parts();
                    writer.put(key, value)?;
                }
                writer.finish()?;
                paths.push(path);
            }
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
        let tables = stats.keyspaces.iter().flat_map(|keyspace| &keyspace.tables);
        Ok(Shape {
            run_entries: super::run_entries(tables.map(|table| (table.level, table.entries))),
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

    fn filter_probes(&self) -> Option<u64> {
        Some(self.db.stats().levels.iter().map(|level| level.filter_probes).sum())
    }
}

impl Features for Fusekv {
    const HIDES_EXPIRED: bool = true;
    type Keyspace = Keyspace;
    type Snapshot<'a> = Snapshot;

    fn create_keyspace(&mut self, number: u64) -> Result<()> {
        let keyspace = self.db.keyspace(&number.to_string(), keyspace_options(self.setup))?;
        self.keyspaces.insert(number, keyspace);
        Ok(())
    }

    fn drop_keyspace(&mut self, number: u64) -> Result<()> {
        self.keyspaces.remove(&number);
        Ok(self.db.drop_keyspace(&number.to_string())?)
    }

    fn keyspace(&self, number: Option<u64>) -> Result<&Keyspace> {
        let default = Some(self.db.default_keyspace());
        number.map_or(default, |number| self.keyspaces.get(&number)).context("no such keyspace")
    }

    fn put_across<'a>(
        &self,
        entries: impl IntoIterator<Item = (&'a Keyspace, impl Entry)>,
    ) -> Result<()> {
        let mut batch = WriteBatch::new();
        for (keyspace, entry) in entries {
            let (key, value) = entry.parts();
            batch.put(keyspace, key, value);
        }
        Ok(self.db.write(&batch)?)
    }

    fn get_in(&self, keyspace: &Keyspace, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(keyspace.get(key)?)
    }

    fn compact(&self, keyspace: &Keyspace) -> Result<()> {
        Ok(keyspace.compact()?)
    }

    fn delete_range(&self, start: &[u8], end: &[u8]) -> Result<()> {
        Ok(self.db.delete_range(start, end)?)
    }

    fn snapshot(&self) -> Result<Snapshot> {
        Ok(self.db.snapshot())
    }

    fn get_at(&self, snapshot: &Snapshot, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.db.at(snapshot).get(key)?.map(Vec::from))
    }

    fn cursor(&self) -> Result<impl Cursor> {
        Ok(self.db.iter().into_cursor())
    }

    fn transaction(&self) -> Result<impl Transaction> {
        Ok((self.db.transaction(), self.db.default_keyspace()))
    }

    fn set_tick(&self, tick: u64) {
        self.clock.0.store(tick, Ordering::Relaxed);
    }

    fn checkpoint(&self, folder: &Path) -> Result<()> {
        Ok(self.db.checkpoint(folder)?)
    }

    fn catch_up(&self) -> Result<()> {
        Ok(self.db.catch_up()?)
    }
}

impl Cursor for fusekv::Cursor {
    fn go(&mut self, to: Move<'_>) -> Result<Option<(&[u8], &[u8])>> {
        Ok(match to {
            Move::First => self.first(),
            Move::Last => self.last(),
            Move::Seek(key) => self.seek(key),
            Move::Next => self.advance(),
            Move::Previous => self.retreat(),
        }?)
    }
}

impl Transaction for (fusekv::Transaction, &Keyspace) {
    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(self.0.get(self.1, key)?)
    }

    fn cursor(&self) -> impl Cursor {
        self.0.reader(self.1).iter().into_cursor()
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.0.put(self.1, key, value);
        Ok(())
    }

    fn commit(self) -> Result<bool> {
        match self.0.commit() {
            Err(fusekv::Error::Conflict { .. }) => Ok(false),
            outcome => Ok(outcome.map(|()| true)?),
        }
    }
}
