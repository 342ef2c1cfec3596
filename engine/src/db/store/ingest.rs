//! Adds tables that were written outside the store.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::tree::Tree;
use crate::error::{Error, Result, catch_panic};
use crate::fs::{InputFile, ReadMode, StoreFile};
use crate::memtable::Memtable;
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::version::live_table::LiveTable;
use crate::version::run::range_of;
use crate::version::{Edit, LAST_LEVEL};

impl Store {
    pub(crate) fn ingest(&self, tree: &Arc<Tree>, paths: &[PathBuf]) -> Result<()> {
        let _ingesting = self.ingesting.lock();
        self.health.check()?;
        tree.view.load().check_open()?;
        let sources = self.check_sources(paths)?;
        if sources.is_empty() {
            return self.sync_logs();
        }
        let mut copies = Copies { store: self, numbers: Vec::new() };
        let tables =
            sources.iter().map(|path| copies.add(tree, path)).collect::<Result<Vec<_>>>()?;
        // A failed sync may also have lost the names that other jobs have just made.
        self.health.watch(self.folder.sync())?;

        let _compacting = self.compacting.lock();
        let mut state = self.lock_writes()?;
        tree.view.load().check_open()?;
        // The tables are newer than every write so far, so no memtable may stay in front of them.
        self.seal(&mut state, std::slice::from_ref(tree))?;
        while self.flush_oldest(|| !tree.view.load().sealed.is_empty())? {}
        self.retire_log_of_witnesses(&mut state)?;
        // A reader that still has the old view must not see later writes without these tables.
        self.publish(tree, |view| view.active = Memtable::new(0));
        self.sync_logs()?;

        let sequence = self.timeline.now() + 1;
        let stamp = |(number, mut table): (u64, Table)| {
            table.ingested_at = Some(sequence);
            LiveTable::new(number, table, sequence)
        };
        let tables: Vec<_> =
            std::mem::take(&mut copies.numbers).into_iter().zip(tables).map(stamp).collect();
        let range = range_of(&tables);
        let overlapped = tree
            .version()
            .runs
            .iter()
            .find(|run| !run.span(&range).is_empty())
            .map(|run| run.level);
        let level = overlapped.map_or(LAST_LEVEL, |level| level.saturating_sub(1));
        tracing::info!(keyspace = tree.name, tables = tables.len(), level, "ingesting tables");
        let added = tables.into_iter().map(|table| (level, table)).collect();
        let edit = Edit { added, flushed: Some(sequence), ..Edit::default() };
        self.health.watch(catch_panic(|| self.apply(tree, edit)).flatten())?;
        self.timeline.advance_to(sequence);
        self.witness_tables(&mut state, tree);
        Ok(())
    }

    /// The paths of the tables that are not empty, if they can be ingested together.
    fn check_sources<'p>(&self, paths: &'p [PathBuf]) -> Result<Vec<&'p Path>> {
        let caches = TableCaches::standalone(self.folder.fs.clone());
        let mut sources = Vec::new();
        for path in paths {
            let properties = Table::open(&caches, path, 0)?.properties;
            if properties.max_sequence > 0 {
                return Err(Error::invalid(format!(
                    "{} comes from a store, not from a table writer",
                    path.display()
                )));
            }
            let (filter_bytes, room) =
                (properties.filter_bytes, self.memory.max_stored_filter_bytes());
            if filter_bytes > room {
                return Err(Error::invalid(format!(
                    "the filter of {} takes {filter_bytes} bytes, and the memory limit leaves {room} \
                     to read one: write smaller tables",
                    path.display()
                )));
            }
            if properties.entries > 0 {
                sources.push((properties.smallest_key, properties.largest_key, path.as_path()));
            }
        }
        sources.sort();
        if let Some(pair) = sources.windows(2).find(|pair| pair[0].1 >= pair[1].0) {
            let (first, second) = (pair[0].2.display(), pair[1].2.display());
            return Err(Error::invalid(format!("the key ranges of {first} and {second} overlap")));
        }
        Ok(sources.into_iter().map(|(.., path)| path).collect())
    }
}

/// Files in the store's folder that are removed unless their numbers are taken.
struct Copies<'a> {
    store: &'a Store,
    numbers: Vec<u64>,
}

impl Copies<'_> {
    fn add(&mut self, tree: &Tree, source: &Path) -> Result<Table> {
        let Store { folder, caches, registry, next_file_number, .. } = self.store;
        let number = next_file_number.fetch_add(1, Relaxed);
        self.numbers.push(number);
        InputFile::open(&*folder.fs, source, ReadMode::Buffered)?
            .copy_to(&folder.create(StoreFile::Table(number))?)?;
        let table = Table::open(caches, &folder.path_of(StoreFile::Table(number)), number);
        table.and_then(|table| registry.verify(tree, &table).map(|()| table)).map_err(|error| {
            match error {
                Error::Corruption { offset, reason, .. } => {
                    Error::corruption(source, offset, reason)
                }
                other => other,
            }
        })
    }
}

impl Drop for Copies<'_> {
    fn drop(&mut self) {
        self.numbers.iter().for_each(|&number| self.store.folder.discard(StoreFile::Table(number)));
    }
}
