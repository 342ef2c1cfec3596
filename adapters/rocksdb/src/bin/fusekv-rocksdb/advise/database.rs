//! The database, opened read-only in a way that shows each block that a get reads.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rocksdb::{
    ColumnFamilyDescriptor, DBWithThreadMode, MergeOperands, Options, ReadOptions, SingleThreaded,
};

use super::inspect::{self, TableCursor, TableFacts};
use super::layout::{Extractor, Layout};
use crate::options_file::OptionsFile;

const OPEN_FILES: i32 = 200;

type Db = DBWithThreadMode<SingleThreaded>;

pub(super) struct Table {
    pub(super) path: PathBuf,
    pub(super) number: u64,
    pub(super) level: i32,
    pub(super) bytes: u64,
    /// Its first and last key.
    pub(super) range: [Vec<u8>; 2],
    pub(super) facts: TableFacts,
}

/// The database twice: a get reads every table that it must in one, and asks filters in the other.
pub(super) struct Database {
    unfiltered: Db,
    filtered: Db,
    recorded: OptionsFile,
    names: Vec<String>,
}

impl Database {
    pub(super) fn open(path: &Path) -> Result<Self> {
        fusekv_rocksdb::register()?;
        path.read_dir()?;
        ensure!(path.join("CURRENT").exists(), "it has no CURRENT file, so it is not RocksDB's");
        let names = Db::list_cf(&Options::default(), path)?;
        let recorded = OptionsFile::latest(path)?;
        let open = |filters| -> Result<Db> {
            let mut options = Options::default();
            options.set_max_open_files(OPEN_FILES);
            inspect::watch_reads(&mut options);
            let mut families = Vec::new();
            for name in &names {
                let layout = Layout::of(&recorded, name).ok();
                // RocksDB opens any subset of the families that has the default one.
                if layout.is_some() || name == "default" {
                    let options = family_options(&recorded, name, layout.as_ref(), filters)?;
                    families.push(ColumnFamilyDescriptor::new(name, options));
                }
            }
            Ok(Db::open_cf_descriptors_read_only(&options, path, families, false)?)
        };
        Ok(Self { unfiltered: open(false)?, filtered: open(true)?, recorded, names })
    }

    pub(super) fn family_names(&self) -> &[String] {
        &self.names
    }

    /// `None` for a family that was not opened.
    pub(super) fn family_id(&self, name: &str) -> Option<u32> {
        self.unfiltered.cf_handle(name).map(inspect::family_id)
    }

    pub(super) fn layout(&self, name: &str) -> Result<Layout, String> {
        Layout::of(&self.recorded, name)
    }

    pub(super) fn has_separate_logs(&self) -> bool {
        let logs = self.recorded.get(None, "wal_dir").map(std::fs::canonicalize);
        logs.is_some_and(|logs| logs.ok() != self.unfiltered.path().canonicalize().ok())
    }

    pub(super) fn family<'a>(&'a self, name: &str, layout: Layout) -> Result<Family<'a>> {
        let mut tables = Vec::new();
        for file in self.unfiltered.live_files()? {
            if file.column_family_name != name {
                continue;
            }
            let file_name = file.name.trim_start_matches('/');
            let path = self.unfiltered.path().join(file_name);
            tables.push(Table {
                facts: TableCursor::open(&path, layout.reversed)?.1,
                number: file_name.split('.').next().unwrap_or_default().parse()?,
                level: file.level,
                bytes: file.size as u64,
                range: [file.start_key, file.end_key].map(Option::unwrap_or_default),
                path,
            });
        }
        let by_number = tables.iter().enumerate().map(|(index, t)| (t.number, index)).collect();
        let oldest = tables.iter().min_by_key(|table| (-table.level, table.number));
        let handle = |db: &'a Db| db.cf_handle(name).context("the column family is gone");
        let mut uncached = ReadOptions::default();
        uncached.fill_cache(false);
        Ok(Family {
            unfiltered: (&self.unfiltered, handle(&self.unfiltered)?),
            filtered: (&self.filtered, handle(&self.filtered)?),
            uncached,
            by_number,
            last_level: oldest.map(|table| (table.level, table.number)),
            layout,
            tables,
        })
    }
}

/// Only what decides the blocks that a get reads. No code of the application's is needed.
fn family_options(
    recorded: &OptionsFile,
    name: &str,
    layout: Option<&Layout>,
    filters: bool,
) -> Result<Options> {
    let mut copied = vec!["num_levels", "optimize_filters_for_hits"];
    let comparator = recorded.get(Some(name), "comparator");
    let is_own = layout.is_none() && comparator.is_some_and(|name| !name.ends_with(".u64ts"));
    copied.extend((!is_own).then_some("comparator"));
    if layout.is_some_and(|layout| layout.extractor != Extractor::Unknown) {
        copied.push("prefix_extractor");
    }
    let mut text: String = (copied.into_iter())
        .filter_map(|option| Some(format!("{option}={};", recorded.get(Some(name), option)?)))
        .collect();
    // Our policy reads Bloom and Ribbon filters too.
    let uses_filters = filters && layout.is_some_and(|layout| layout.policy.is_some());
    text += &format!(
        "force_consistency_checks={};block_based_table_factory={{filter_policy={};\
         whole_key_filtering={};metadata_cache_options={{partition_pinning=kAll}}}}",
        layout.is_some(),
        if uses_filters { "fusekv.fuse" } else { "nullptr" },
        layout.is_none_or(|layout| layout.whole_keys),
    );
    let mut options = Options::default().get_options_from_string(text)?;
    // A get collects the same operands whatever is then made of them.
    let discard = |_: &[u8], _: Option<&[u8]>, _: &MergeOperands| Some(Vec::new());
    options.set_merge_operator_associative("fusekv.Discard", discard);
    if let Some(comparator) = comparator.filter(|_| is_own) {
        // The name lets RocksDB open a family that is then never read.
        options.set_comparator(comparator, Box::new(<[u8]>::cmp));
    }
    Ok(options)
}

/// A column family that can be advised on.
pub(super) struct Family<'a> {
    pub(super) layout: Layout,
    pub(super) tables: Vec<Table>,
    by_number: HashMap<u64, usize>,
    /// The last level that has tables, and the number of its oldest.
    last_level: Option<(i32, u64)>,
    unfiltered: (&'a Db, &'a rocksdb::ColumnFamily),
    filtered: (&'a Db, &'a rocksdb::ColumnFamily),
    uncached: ReadOptions,
}

/// Where a get read a block.
pub(super) enum Block {
    /// A data block of the table with this index.
    InTable(usize),
    Blob,
}

impl Family<'_> {
    /// The blocks that a get of `key` reads with no cache, and with its filters or with none.
    pub(super) fn blocks_read(&self, key: &[u8], filters: bool) -> Result<Vec<Block>> {
        let (db, handle) = if filters { self.filtered } else { self.unfiltered };
        let (got, reads) = inspect::reads_of(|| db.get_pinned_cf_opt(handle, key, &self.uncached));
        got?;
        let blocks = reads.iter().filter_map(|read| match self.by_number.get(&read.file_number) {
            Some(&table) => (read.end_offset <= self.tables[table].facts.data_bytes)
                .then_some(Block::InTable(table)),
            None => Some(Block::Blob),
        });
        Ok(blocks.collect())
    }

    pub(super) fn cursor(&self, table: &Table) -> Result<TableCursor> {
        Ok(TableCursor::open(&table.path, self.layout.reversed)?.0)
    }

    /// Visits the live keys within the range of `table`, or else all of them.
    pub(super) fn live_keys(
        &self,
        table: Option<&Table>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let mut options = ReadOptions::default();
        options.fill_cache(false);
        options.set_total_order_seek(true);
        let mut keys = self.unfiltered.0.raw_iterator_cf_opt(self.unfiltered.1, options);
        match table {
            Some(table) => keys.seek(&table.range[0]),
            None => keys.seek_to_first(),
        }
        let in_range =
            |key: &&[u8]| table.is_none_or(|t| self.layout.compare(key, &t.range[1]).is_le());
        while let Some(key) = keys.key().filter(in_range) {
            visit(key);
            keys.next();
        }
        Ok(keys.status()?)
    }

    /// Whether a get asks the filter of `table`, if it has one.
    pub(super) fn takes_filter(&self, table: &Table) -> bool {
        let is_last =
            |(level, oldest)| table.level == level && (level > 0 || table.number == oldest);
        !(self.layout.skips_last_level && self.last_level.is_some_and(is_last))
    }
}

/// A fair and repeatable sample of `tables`: those that fit in `bytes`, and one at the least.
pub(super) fn sample<'t>(tables: impl Iterator<Item = &'t Table>, bytes: u64) -> Vec<&'t Table> {
    let mut tables: Vec<_> = tables.collect();
    tables.sort_by_key(|table| fusekv_filter::hash_key(&table.number.to_le_bytes()));
    let mut taken = 0;
    let fits = |table: &&&Table| {
        taken += table.bytes;
        taken <= bytes
    };
    let count = tables.iter().take_while(fits).count();
    tables.truncate(count.max(1));
    tables
}
