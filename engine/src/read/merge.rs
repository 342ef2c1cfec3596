//! Merges memtables and runs into one order: ascending keys, and the versions of a key newest first.

use std::cmp::Ordering;

use super::run_cursor::RunCursor;
use crate::dead_keys::Gap;
use crate::entry::{Sequence, Trailer};
use crate::error::Result;
use crate::key::{KeyRange, head, successor};
use crate::memtable::MemtableCursor;
use crate::range_delete::{RangeDelete, RangeDeletes};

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
    /// Newest first.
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
        // Every block is found before any is searched, so that they come from memory together.
        self.keep_sources(|source| match source {
            Source::Memtable(cursor) => Ok(cursor.seek(key)),
            Source::Run(cursor) => cursor.load_block_for(key),
        })?;
        for place in (0..self.heap.len()).rev() {
            if let Source::Run(cursor) = &mut self.sources[self.heap[place].1]
                && !cursor.seek_in_block(key)?
            {
                self.heap.swap_remove(place);
            }
        }
        self.order_heap(true);
        Ok(())
    }

    /// Starts backwards from the last entry before `key`, or the last of all.
    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> Result<()> {
        self.seek_all(false, |source| match source {
            Source::Memtable(cursor) => Ok(cursor.seek_before(key)),
            Source::Run(cursor) => cursor.seek_before(key),
        })
    }

    /// As [`seek`](Self::seek) to a key in `gap`, passing what is known to be dead there. Nothing
    /// after `range` matters.
    ///
    /// A source may pass the gap only if all older ones do, or they would lose their tombstones.
    pub(crate) fn seek_past(&mut self, key: &[u8], gap: &Gap, range: &KeyRange) -> Result<()> {
        let (end, mut can_pass) =
            (gap.keys.end.as_deref().filter(|end| range.ends_after(end)), true);
        self.seek_all(true, |source| match source {
            Source::Memtable(cursor) if can_pass => Ok(cursor.seek_newer(key, end, gap.sequence)),
            Source::Memtable(cursor) => Ok(cursor.seek(key)),
            Source::Run(cursor) => {
                can_pass = can_pass && cursor.was_written_by(key, end, gap.sequence);
                (if can_pass { end } else { Some(key) }).map_or(Ok(false), |key| cursor.seek(key))
            }
        })
    }

    /// The same as [`seek_past`](Self::seek_past), backwards from `end`.
    pub(crate) fn seek_back_past(
        &mut self,
        end: Option<&[u8]>,
        gap: &Gap,
        range: &KeyRange,
    ) -> Result<()> {
        let start = if gap.keys.start > range.start { &gap.keys.start[..] } else { &[] };
        let mut can_pass = true;
        self.seek_all(false, |source| match source {
            Source::Memtable(cursor) if can_pass => {
                Ok(cursor.seek_newer_before(start, end, gap.sequence))
            }
            Source::Memtable(cursor) => Ok(cursor.seek_before(end)),
            Source::Run(cursor) => {
                can_pass = can_pass && cursor.was_written_by(start, end, gap.sequence);
                cursor.seek_before(if can_pass { Some(start) } else { end })
            }
        })
    }

    /// Moving forwards, passes the current source's versions of the current key.
    #[cold]
    pub(crate) fn pass_key(&mut self) -> Result<()> {
        let Some(&(_, index)) = self.heap.first() else { return Ok(()) };
        let next = successor(self.sources[index].key());
        let has_entry = match &mut self.sources[index] {
            Source::Memtable(cursor) => cursor.seek(&next),
            Source::Run(cursor) => cursor.seek(&next)?,
        };
        self.reorder_after_move(has_entry);
        Ok(())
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

    /// If a deletion hides the current entry from a reader at `read_at`, and that is in `range`,
    /// passes it and as many neighbours in its source as it can unread. Returns whether it did.
    pub(crate) fn pass_deleted(
        &mut self,
        deletes: &RangeDeletes,
        range: &KeyRange,
        read_at: Sequence,
    ) -> Result<bool> {
        let Some(&(_, index)) = self.heap.first() else { return Ok(false) };
        let source = &mut self.sources[index];
        let (key, newest) = match &*source {
            Source::Memtable(cursor) => (cursor.key(), cursor.trailer().sequence()),
            Source::Run(cursor) => (cursor.table.key(), cursor.table.max_sequence()),
        };
        let is_in_range = *key >= *range.start && range.ends_after(key);
        let Some(delete) = deletes.hiding(key, newest, read_at).filter(|_| is_in_range) else {
            return Ok(false);
        };
        let (next, RangeDelete { start, end, sequence }) = (successor(key), delete);
        let has_entry = match (source, self.is_forward) {
            (Source::Run(cursor), true) => cursor.advance_in_table_to(end)?,
            (Source::Run(cursor), false) => cursor.retreat_in_table_before(start)?,
            (Source::Memtable(cursor), true) => cursor.seek_newer(&next, Some(end), *sequence),
            (Source::Memtable(cursor), false) => {
                cursor.seek_newer_before(start, Some(&next), *sequence)
            }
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
        seek: impl FnMut(&mut Source) -> Result<bool>,
    ) -> Result<()> {
        self.keep_sources(seek)?;
        self.order_heap(is_forward);
        Ok(())
    }

    /// Puts the sources that `keep` passes in the heap, in no order. It asks the oldest first.
    fn keep_sources(&mut self, mut keep: impl FnMut(&mut Source) -> Result<bool>) -> Result<()> {
        self.heap.clear();
        for (index, source) in self.sources.iter_mut().enumerate().rev() {
            if keep(source)? {
                self.heap.push((0, index));
            }
        }
        Ok(())
    }

    fn order_heap(&mut self, is_forward: bool) {
        self.is_forward = is_forward;
        self.heap.iter_mut().for_each(|(first, index)| *first = head(self.sources[*index].key()));
        (0..self.heap.len() / 2).rev().for_each(|parent| self.sift_down(parent));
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
