//! Writes sorted entries as new tables.

use std::sync::Arc;

use crate::entry::{Sequence, Trailer};
use crate::env::FileNumbers;
use crate::error::Result;
use crate::fs::{Folder, StoreFile};
use crate::key::compare;
use crate::memory::JobScratch;
use crate::table::TableOptions;
use crate::table::builder::TableBuilder;
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::versions::live_table::LiveTable;

/// Where new tables go.
#[derive(Clone, Copy)]
pub(crate) struct Destination<'a> {
    pub(crate) folder: &'a Folder,
    pub(crate) caches: &'a Arc<TableCaches>,
    pub(crate) file_numbers: &'a FileNumbers,
}

/// How tables are written, and where one ends and the next begins.
pub(crate) struct TableSpec<'a> {
    pub(crate) options: TableOptions,
    pub(crate) table_bytes: u64,
    /// Bounds the memory of the filter's builder.
    pub(crate) max_filter_keys: u64,
    /// The tables of the next level down. Ending where they end makes later compactions smaller.
    pub(crate) align_with: &'a [Arc<LiveTable>],
    /// The memory of the job that writes them.
    pub(crate) scratch: JobScratch,
}

/// Unless it is finished, dropping it removes its files.
pub(crate) struct TableOutput<'a> {
    destination: Destination<'a>,
    spec: TableSpec<'a>,
    builder: Option<TableBuilder>,
    numbers: Vec<u64>,
}

impl<'a> TableOutput<'a> {
    pub(crate) fn new(destination: Destination<'a>, spec: TableSpec<'a>) -> Self {
        Self { destination, spec, builder: None, numbers: Vec::new() }
    }

    /// Comes before the versions of each key. They stay in one table, so that the tables of a
    /// level never overlap.
    #[inline]
    pub(crate) fn start_key(&mut self, key: &[u8]) -> Result<()> {
        let is_boundary = self.pass_boundaries(key);
        match self.builder.take_if(|builder| self.spec.is_full(builder, is_boundary)) {
            Some(full) => full.finish().map(drop),
            None => Ok(()),
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, key: &[u8], trailer: Trailer, value: &[u8]) -> Result<()> {
        self.spec.scratch.cover(value.len());
        let builder = match &mut self.builder {
            Some(builder) => builder,
            none => {
                let number = self.destination.file_numbers.take();
                self.numbers.push(number);
                let file = self.destination.folder.create(StoreFile::Table(number))?;
                none.insert(TableBuilder::new(file, &self.spec.options))
            }
        };
        builder.add(key, trailer, value)
    }

    /// Returns tables that are durable, names included. No range deletion up to `purged` hides
    /// one of their entries.
    pub(crate) fn finish(mut self, purged: Sequence) -> Result<Vec<Arc<LiveTable>>> {
        self.builder.take().map(TableBuilder::finish).transpose()?;
        let Destination { folder, caches, .. } = self.destination;
        folder.sync()?;
        let open = |&number: &u64| {
            let file = Table::open(caches, &folder.path_of(StoreFile::Table(number)), number)?;
            Ok(LiveTable::new(number, file, purged))
        };
        let tables = self.numbers.iter().map(open).collect::<Result<_>>()?;
        self.numbers.clear();
        Ok(tables)
    }

    /// Whether a table of the next level ends before `key`.
    #[inline]
    fn pass_boundaries(&mut self, key: &[u8]) -> bool {
        let before = self.spec.align_with.len();
        while let [first, rest @ ..] = self.spec.align_with
            && compare(first.largest(), key).is_lt()
        {
            self.spec.align_with = rest;
        }
        self.spec.align_with.len() < before
    }
}

impl Drop for TableOutput<'_> {
    fn drop(&mut self) {
        self.builder = None;
        let folder = self.destination.folder;
        self.numbers.iter().for_each(|&number| folder.discard(StoreFile::Table(number)));
    }
}

impl TableSpec<'_> {
    #[inline]
    fn is_full(&self, builder: &TableBuilder, is_boundary: bool) -> bool {
        let limit = match self.align_with {
            _ if is_boundary => self.table_bytes / 2,
            [] => self.table_bytes,
            _ => self.table_bytes.saturating_mul(2),
        };
        builder.data_bytes() >= limit || builder.filter_keys() >= self.max_filter_keys
    }
}
