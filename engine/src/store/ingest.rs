//! Adds tables that were written outside the store.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::env::Env;
use crate::error::{Error, Result};
use crate::fs::{InputFile, ReadMode, StoreFile};
use crate::jobs::{Jobs, Purpose};
use crate::memory::Memory;
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::versions::live_table::LiveTable;
use crate::versions::tree::Tree;
use crate::write::WritePipeline;

pub(super) fn ingest(
    env: &Env,
    memory: &Memory,
    jobs: &Jobs,
    write: &WritePipeline,
    tree: &Arc<Tree>,
    paths: &[PathBuf],
) -> Result<()> {
    let mut permit = jobs.compactions().permit(tree, Purpose::Ingest);
    env.health().check()?;
    tree.check_open()?;
    let sources = check_sources(env, memory, paths)?;
    if sources.is_empty() {
        return write.sync_logs();
    }
    let mut copies = Copies { env, caches: memory.caches(), numbers: Vec::new() };
    let tables = sources.iter().map(|path| copies.add(tree, path)).collect::<Result<Vec<_>>>()?;
    // A failed sync may also have lost the names that other jobs have just made.
    env.health().watch(env.folder().sync())?;

    let mut writes = write.lock_running()?;
    // The tables are newer than every write so far, so no memtable may stay in front of them. The
    // next write gets a new one, so a reader with the old super-version cannot see it without them.
    writes.seal(Some(tree))?;
    jobs.flusher().flush_through(jobs.flusher().last_ticket(), Some(tree))?;
    writes.remove_log_of_markers()?;
    write.sync_logs()?;

    let sequence = env.snapshots().last_sequence() + 1;
    let stamp = |(number, mut table): (u64, Table)| {
        table.ingested_at = Some(sequence);
        LiveTable::new(number, table, sequence)
    };
    let tables = std::mem::take(&mut copies.numbers).into_iter().zip(tables).map(stamp).collect();
    jobs.compactor().install_ingested(&mut permit, tables, sequence)?;
    env.snapshots().publish(sequence);
    writes.mark_flushed(tree);
    Ok(())
}

/// The paths of the tables that are not empty, if they can be ingested together.
fn check_sources<'p>(env: &Env, memory: &Memory, paths: &'p [PathBuf]) -> Result<Vec<&'p Path>> {
    let caches = TableCaches::standalone(env.folder().fs.clone());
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
            (properties.filter_bytes, memory.limits().max_stored_filter_bytes());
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

/// Files in the store's folder that are removed unless their numbers are taken.
struct Copies<'a> {
    env: &'a Env,
    caches: &'a Arc<TableCaches>,
    numbers: Vec<u64>,
}

impl Copies<'_> {
    fn add(&mut self, tree: &Tree, source: &Path) -> Result<Table> {
        let (folder, number) = (self.env.folder(), self.env.file_numbers().take());
        self.numbers.push(number);
        InputFile::open(&*folder.fs, source, ReadMode::Buffered)?
            .copy_to(&folder.create(StoreFile::Table(number))?)?;
        let table = Table::open(self.caches, &folder.path_of(StoreFile::Table(number)), number);
        table.and_then(|table| tree.verify(&table).map(|()| table)).map_err(|error| match error {
            Error::Corruption { offset, reason, .. } => Error::corruption(source, offset, reason),
            other => other,
        })
    }
}

impl Drop for Copies<'_> {
    fn drop(&mut self) {
        self.numbers.iter().for_each(|&number| self.env.folder().discard(StoreFile::Table(number)));
    }
}
