//! Writes merged entries as new tables.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::retention::Retention;
use crate::error::{Error, Result};
use crate::fs::{Folder, StoreFile};
use crate::key::compare;
use crate::table::TableOptions;
use crate::table::builder::TableBuilder;
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::version::live_table::LiveTable;
use crate::version::merge::{Merge, Source};

/// Where new tables go, and where one ends and the next begins.
pub(crate) struct Output<'a> {
    pub(crate) folder: &'a Folder,
    pub(crate) caches: &'a Arc<TableCaches>,
    pub(crate) next_file_number: &'a AtomicU64,
    pub(crate) options: TableOptions,
    pub(crate) table_bytes: u64,
    /// Bounds the memory of the filter's builder.
    pub(crate) max_filter_keys: u64,
    /// The tables of the next level down. Ending where they end makes later compactions smaller.
    pub(crate) align_with: &'a [Arc<LiveTable>],
    pub(crate) abort: Option<&'a AtomicBool>,
}

impl Output<'_> {
    /// Returns tables that are durable, names included. On an error nothing is left behind.
    pub(crate) fn write(
        mut self,
        sources: Vec<Source>,
        retention: &Retention,
    ) -> Result<Vec<Arc<LiveTable>>> {
        let mut numbers = Vec::new();
        let written =
            self.write_files(Merge::new(sources), retention, &mut numbers).and_then(|()| {
                self.folder.sync()?;
                let open = |&number: &u64| {
                    let file = Table::open(
                        self.caches,
                        &self.folder.path_of(StoreFile::Table(number)),
                        number,
                    )?;
                    Ok(LiveTable::new(number, file, retention.purged()))
                };
                numbers.iter().map(open).collect()
            });
        if written.is_err() {
            numbers.iter().for_each(|&number| self.folder.discard(StoreFile::Table(number)));
        }
        written
    }

    fn write_files(
        &mut self,
        mut merge: Merge,
        retention: &Retention,
        numbers: &mut Vec<u64>,
    ) -> Result<()> {
        let mut builder: Option<TableBuilder> = None;
        let (mut last_key, mut shadowed_for) = (Vec::new(), None);
        merge.seek(&[])?;
        while let Some(entry) = merge.current() {
            let key = entry.key();
            if compare(key, &last_key).is_ne() {
                key.clone_into(&mut last_key);
                shadowed_for = None;
                // The versions of a key stay in one table, so that a level's tables never overlap.
                let is_boundary = self.pass_boundaries(key);
                if let Some(full) = builder.take_if(|builder| self.is_full(builder, is_boundary)) {
                    full.finish()?;
                }
                if self.abort.is_some_and(|abort| abort.load(Relaxed)) {
                    return Err(Error::Closed);
                }
            }
            if let Some(trailer) = retention.keep(key, entry.trailer(), &mut shadowed_for) {
                let builder = match &mut builder {
                    Some(builder) => builder,
                    none => none.insert(self.start_table(numbers)?),
                };
                builder.add(key, trailer, entry.value())?;
            }
            merge.step()?;
        }
        builder.map(TableBuilder::finish).transpose().map(drop)
    }

    fn start_table(&self, numbers: &mut Vec<u64>) -> Result<TableBuilder> {
        let number = self.next_file_number.fetch_add(1, Relaxed);
        numbers.push(number);
        Ok(TableBuilder::new(self.folder.create(StoreFile::Table(number))?, &self.options))
    }

    /// Whether a table of the next level ends before `key`.
    #[inline]
    fn pass_boundaries(&mut self, key: &[u8]) -> bool {
        let before = self.align_with.len();
        while let [first, rest @ ..] = self.align_with
            && compare(first.largest(), key).is_lt()
        {
            self.align_with = rest;
        }
        self.align_with.len() < before
    }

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
