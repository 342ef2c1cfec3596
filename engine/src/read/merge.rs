//! Merges memtables and runs into one order: ascending keys, and the versions of a key newest first.

use std::cmp::Ordering;

use super::run_cursor::RunCursor;
use crate::entry::{Sequence, Trailer};
use crate::error::Result;
use crate::key::head;
use crate::memtable::MemtableCursor;
use crate::range_delete::RangeDeletes;

pub(crate) enum Source {
    Memtable(MemtableCursor),
    Run(RunCursor),
}

impl Source {
    #[inline]
    pub(crate) fn key(&self) -> &[u8] {
        match self {
            Self::Memtable(cursor) => cursor.key(),
            Self::Run(cursor) => cursor.table.key(),
        }
    }

    #[inline]
    pub(crate) fn trailer(&self) -> Trailer {
        match self {
            Self::Memtable(cursor) => cursor.trailer(),
            Self::Run(cursor) => cursor.table.trailer(),
        }
    }

    #[inline]
    pub(crate) fn value(&self) -> &[u8] {
        match self {
            Self::Memtable(cursor) => cursor.value(),
            Self::Run(cursor) => cursor.table.value(),
        }
    }
}

/// Moves one way from each seek. After an error, only a seek may follow.
pub(crate) struct Merge {
    sources: Vec<Source>,
    /// A binary heap of the sources that are on an entry: the [`head`] of its key, and its index.
    heap: Vec<(u64, usize)>,
    is_forward: bool,
}

impl Merge {
    pub(crate) fn new(sources: Vec<Source>) -> Self {
        Self { heap: Vec::with_capacity(sources.len()), sources, is_forward: true }
    }

    /// The source that holds the current entry.
    #[inline]
    pub(crate) fn current(&self) -> Option<&Source> {
        self.heap.first().map(|&(_, index)| &self.sources[index])
    }

    /// Starts forwards from the first entry at or after `key`.
    pub(crate) fn seek(&mut self, key: &[u8]) -> Result<()> {
        self.seek_all(true, |source| match source {
            Source::Memtable(cursor) => Ok(cursor.seek(key)),
            Source::Run(cursor) => cursor.seek(key),
        })
    }

    /// Starts backwards from the last entry before `key`, or the last of all.
    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> Result<()> {
        self.seek_all(false, |source| match source {
            Source::Memtable(cursor) => Ok(cursor.seek_before(key)),
            Source::Run(cursor) => cursor.seek_before(key),
        })
    }

    #[inline]
    pub(crate) fn step(&mut self) -> Result<()> {
        let Some(&(_, index)) = self.heap.first() else { return Ok(()) };
        let has_entry = match (&mut self.sources[index], self.is_forward) {
            (Source::Run(cursor), true) => cursor.advance()?,
            (Source::Run(cursor), false) => cursor.retreat()?,
            (Source::Memtable(cursor), true) => cursor.advance(),
            (Source::Memtable(cursor), false) => cursor.retreat(),
        };
        self.reorder_after_move(has_entry);
        Ok(())
    }

    /// If a deletion hides the current entry and all its neighbours in that table from a reader at
    /// `read_at`, passes them unread. Returns whether it did.
    pub(crate) fn pass_deleted(
        &mut self,
        deletes: &RangeDeletes,
        read_at: Sequence,
    ) -> Result<bool> {
        let current = self.heap.first().map(|&(_, index)| &mut self.sources[index]);
        let Some(Source::Run(cursor)) = current else { return Ok(false) };
        let (key, newest) = (cursor.table.key(), cursor.table.max_sequence());
        let Some(delete) = deletes.hiding(key, newest, read_at) else { return Ok(false) };
        let has_entry = match self.is_forward {
            true => cursor.advance_in_table_to(&delete.end)?,
            false => cursor.retreat_in_table_before(&delete.start)?,
        };
        self.reorder_after_move(has_entry);
        Ok(true)
    }

    #[inline]
    fn reorder_after_move(&mut self, has_entry: bool) {
        if has_entry {
            self.heap[0].0 = head(self.sources[self.heap[0].1].key());
        } else {
            self.heap.swap_remove(0);
        }
        self.sift_down(0);
    }

    fn seek_all(
        &mut self,
        is_forward: bool,
        seek: impl Fn(&mut Source) -> Result<bool>,
    ) -> Result<()> {
        self.is_forward = is_forward;
        self.heap.clear();
        for (index, source) in self.sources.iter_mut().enumerate() {
            if seek(source)? {
                self.heap.push((head(source.key()), index));
            }
        }
        (0..self.heap.len() / 2).rev().for_each(|parent| self.sift_down(parent));
        Ok(())
    }

    #[inline]
    fn sift_down(&mut self, mut parent: usize) {
        while 2 * parent + 1 < self.heap.len() {
            let left = 2 * parent + 1;
            let child =
                left + usize::from(left + 1 < self.heap.len() && self.precedes(left + 1, left));
            if !self.precedes(child, parent) {
                return;
            }
            self.heap.swap(parent, child);
            parent = child;
        }
    }

    #[inline]
    fn precedes(&self, a: usize, b: usize) -> bool {
        let ((a_head, a), (b_head, b)) = (self.heap[a], self.heap[b]);
        let is_before =
            if a_head == b_head { self.compare_entries(a, b).is_lt() } else { a_head < b_head };
        is_before == self.is_forward
    }

    fn compare_entries(&self, a: usize, b: usize) -> Ordering {
        let (first, second) = (&self.sources[a], &self.sources[b]);
        first.key().cmp(second.key()).then_with(|| second.trailer().0.cmp(&first.trailer().0))
    }
}
