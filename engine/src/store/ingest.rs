//! Adds tables that were written outside the store.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::parts::Parts;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::fs::{InputFile, ReadMode, StoreFile};
use crate::memory::Memory;
use crate::table::TableProperties;
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::versions::live_table::LiveTable;
use crate::versions::tree::Tree;

/// What to do about files of one keyspace whose key ranges overlap.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Overlap {
    Refuse,
    LaterWins,
}

pub(super) fn ingest(
    parts: &Parts,
    files: &[(&Arc<Tree>, PathBuf)],
    overlap: Overlap,
) -> Result<()> {
    let Parts { env, memory, jobs, write, .. } = parts;
    env.health().check()?;
    // Checked before the copying too, so that a refusal is quick.
    let mut sources = BTreeMap::<_, (_, Vec<_>)>::new();
    let caches = TableCaches::standalone(env.folder().fs.clone());
    for (tree, path) in files {
        tree.check_open()?;
        let properties = Table::open(&caches, path, 0)?.properties;
        check_table(memory, &properties, path)?;
        if properties.entries > 0 {
            sources
                .entry(tree.id())
                .or_insert((*tree, Vec::new()))
                .1
                .push((properties, path.as_path()));
        }
    }
    for (_, tables) in sources.values_mut() {
        layers(tables.iter().map(|(properties, path)| (properties, *path)), overlap)?;
        if overlap == Overlap::Refuse {
            tables.sort_by(|a, b| a.0.smallest_key.cmp(&b.0.smallest_key));
        }
    }
    let trees: Vec<_> = sources.values().map(|(tree, _)| *tree).collect();
    if trees.is_empty() {
        return write.sync_logs();
    }

    let mut permits = jobs.compactions().ingest_permits(&trees);
    env.health().check()?;
    let (mut copies, mut copied) =
        (Copies { env, caches: memory.caches(), numbers: Vec::new() }, Vec::new());
    for (tree, sources) in sources.values() {
        tree.check_open()?;
        let tables =
            sources.iter().map(|(_, path)| copies.add(tree, path)).collect::<Result<Vec<_>>>()?;
        // A source may have been replaced since, so what counts is the check of its copy.
        let checked =
            tables.iter().zip(sources).map(|((_, table), (_, path))| (&table.properties, *path));
        for (properties, path) in checked.clone() {
            check_table(memory, properties, path)?;
            if properties.entries == 0 {
                return Err(Error::invalid(format!(
                    "{} changed while it was ingested",
                    path.display()
                )));
            }
        }
        copied.push((layers(checked, overlap)?, tables));
    }
    // A failed sync may also have lost the names that other jobs have just made.
    env.health().watch(env.folder().sync())?;
    // Most of this work is done now, while other writers go on.
    trees.iter().try_for_each(|tree| write.flush(Some(tree)))?;
    write.sync_logs()?;

    let mut writes = write.lock_running()?;
    // The tables are newer than every write so far, so no memtable may stay in front of them. The
    // next write gets a new one, so a reader with the old super-version cannot see it without them.
    for tree in &trees {
        writes.seal(Some(tree))?;
        jobs.flusher().flush_through(jobs.flusher().last_ticket(), Some(tree))?;
    }
    writes.remove_log_of_markers()?;
    write.sync_logs()?;

    let first = env.snapshots().last_sequence() + 1;
    let last = first + copied.iter().flat_map(|(layers, _)| layers).max().unwrap_or(&0);
    let stamp = |(layer, (number, mut table)): (u64, (u64, Table))| {
        table.ingested_at = Some(first + layer);
        LiveTable::new(number, table, first + layer)
    };
    let tables = copied
        .into_iter()
        .map(|(layers, tables)| layers.into_iter().zip(tables).map(stamp).collect());
    copies.numbers.clear();
    jobs.compactor().install_ingested(&mut permits, tables.collect(), last)?;
    trees.iter().for_each(|tree| writes.mark_flushed(tree));
    drop((writes, permits));
    trees.iter().for_each(|tree| jobs.scan_learner().adopt_ingested(tree, first - 1));
    // The ingest is durable, and a failure here is for the next write to report.
    let _ = trees.iter().try_for_each(|tree| jobs.compactor().merge_tiny_tables(tree));
    Ok(())
}

fn check_table(memory: &Memory, properties: &TableProperties, path: &Path) -> Result<()> {
    if properties.max_sequence > 0 || !properties.stamps.is_empty() {
        return Err(Error::invalid(format!(
            "{} comes from a store, not from a table writer",
            path.display()
        )));
    }
    let (filter_bytes, room) = (properties.filter_bytes, memory.limits().max_stored_filter_bytes());
    if filter_bytes > room {
        return Err(Error::invalid(format!(
            "the filter of {} takes {filter_bytes} bytes, and the memory limit leaves {room} \
             to read one: write smaller tables",
            path.display()
        )));
    }
    Ok(())
}

/// Numbers the tables from 0, so that those of one number are disjoint and a later one that
/// overlaps an earlier has a higher number.
fn layers<'a>(
    tables: impl Iterator<Item = (&'a TableProperties, &'a Path)>,
    overlap: Overlap,
) -> Result<Vec<u64>> {
    let (mut layers, mut layer, mut in_layer) = (Vec::new(), 0, BTreeMap::new());
    for (TableProperties { smallest_key, largest_key, .. }, path) in tables {
        let before: Option<&(_, &Path)> =
            in_layer.range::<&Bytes, _>(..=largest_key).next_back().map(|it| it.1);
        if let Some((_, other)) = before.filter(|(largest, _)| *largest >= smallest_key) {
            if overlap == Overlap::Refuse {
                let (first, second) = (other.display(), path.display());
                return Err(Error::invalid(format!(
                    "the key ranges of {first} and {second} overlap"
                )));
            }
            layer += 1;
            in_layer.clear();
        }
        in_layer.insert(smallest_key, (largest_key, path));
        layers.push(layer);
    }
    Ok(layers)
}

/// Files in the store's folder that are removed unless their numbers are taken.
struct Copies<'a> {
    env: &'a Env,
    caches: &'a Arc<TableCaches>,
    numbers: Vec<u64>,
}

impl Copies<'_> {
    fn add(&mut self, tree: &Tree, source: &Path) -> Result<(u64, Table)> {
        let (folder, number) = (self.env.folder(), self.env.file_numbers().take());
        self.numbers.push(number);
        InputFile::open(&*folder.fs, source, ReadMode::Buffered)?
            .copy_to(&folder.create(StoreFile::Table(number))?)?;
        let table = Table::open(self.caches, &folder.path_of(StoreFile::Table(number)), number);
        table.and_then(|table| tree.verify(&table).map(|()| (number, table))).map_err(|error| {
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
        self.numbers.iter().for_each(|&number| self.env.folder().discard(StoreFile::Table(number)));
    }
}
