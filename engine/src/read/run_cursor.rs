//! A position among some adjacent tables of a run.

use std::ops::Range;
use std::sync::Arc;

use super::scan_watch::Watch;
use crate::entry::Sequence;
use crate::error::Result;
use crate::table::cursor::{ScanContext, TableCursor};
use crate::versions::run::Run;

/// Each move returns whether it ended on an entry. After `false` or an error, only a seek may follow.
pub(crate) struct RunCursor {
    run: Arc<Run>,
    span: Range<usize>,
    index: usize,
    pub(super) table: TableCursor,
    watch: Option<Box<Watch>>,
}

impl RunCursor {
    /// `None` if `span` is empty.
    pub(crate) fn new(run: &Arc<Run>, span: Range<usize>, context: ScanContext) -> Option<Self> {
        let index = span.clone().next()?;
        let table = TableCursor::new(run.tables[index].file.clone(), context);
        Some(Self { run: run.clone(), span, index, table, watch: None })
    }

    pub(super) fn watched(self, watch: Option<Box<Watch>>) -> Self {
        Self { watch, ..self }
    }

    pub(crate) fn whole(run: &Arc<Run>) -> Option<Self> {
        Self::new(run, 0..run.tables.len(), ScanContext::UNCOUNTED)
    }

    /// Over the one table whose range holds `key`, if there is one.
    pub(crate) fn at_key(run: &Arc<Run>, key: &[u8]) -> Option<Self> {
        let index = run.table_for(key)?;
        Self::new(run, index..index + 1, ScanContext::UNCOUNTED)
    }

    pub(super) fn seek(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.load_block_for(key)? && self.seek_in_block(key)?)
    }

    /// The first half of a seek. Returns whether there is a block for `key`.
    pub(super) fn load_block_for(&mut self, key: &[u8]) -> Result<bool> {
        let index = self.run.first_reaching(key).max(self.span.start);
        Ok(self.enter(index) && self.table.load_block_for(key)?)
    }

    /// The second half.
    pub(super) fn seek_in_block(&mut self, key: &[u8]) -> Result<bool> {
        let is_on_entry = self.table.seek_in_block(key)?;
        if let Some(watch) = self.watch.take_if(|_| is_on_entry) {
            watch.after_seek(key, self.run.level, &self.run.tables[self.index], &self.table);
        }
        Ok(is_on_entry)
    }

    pub(super) fn seek_before(&mut self, key: Option<&[u8]>) -> Result<bool> {
        let count = self.run.starting_before(key).min(self.span.end);
        let is_on_entry = self.enter(count.wrapping_sub(1)) && self.table.seek_before(key)?;
        if let Some(watch) = self.watch.take_if(|_| is_on_entry) {
            watch.after_seek_before(key, self.run.level, &self.run.tables[self.index], &self.table);
        }
        Ok(is_on_entry)
    }

    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        Ok(self.table.advance()? || self.next_table()?)
    }

    pub(super) fn retreat(&mut self) -> Result<bool> {
        Ok(self.table.retreat()? || self.previous_table()?)
    }

    /// Whether all its entries from `start` up to `end` were written by `sequence`.
    pub(super) fn was_written_by(
        &self,
        start: &[u8],
        end: Option<&[u8]>,
        sequence: Sequence,
    ) -> bool {
        let span = || {
            let first = self.run.first_reaching(start).clamp(self.span.start, self.span.end);
            first..self.run.starting_before(end).clamp(first, self.span.end)
        };
        self.run.was_written_by(span, sequence)
    }

    /// Passes the current table's entries before `key`, and no other table's.
    pub(super) fn advance_in_table_to(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.table.seek(key)? || self.next_table()?)
    }

    /// Passes the current table's entries from `key` on, and no other table's.
    pub(super) fn retreat_in_table_before(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.table.seek_before(Some(key))? || self.previous_table()?)
    }

    fn next_table(&mut self) -> Result<bool> {
        Ok(self.enter(self.index + 1) && self.table.seek(&[])?)
    }

    fn previous_table(&mut self) -> Result<bool> {
        Ok(self.enter(self.index.wrapping_sub(1)) && self.table.seek_before(None)?)
    }

    fn enter(&mut self, index: usize) -> bool {
        let exists = self.span.contains(&index);
        if exists && index != self.index {
            self.table.switch_to(self.run.tables[index].file.clone());
            self.index = index;
        }
        exists
    }
}
