//! Merges memtables and runs into one order: ascending keys, and the versions of a key newest first.

use std::cmp::Ordering;

use super::run_cursor::RunCursor;
use crate::entry::Tag;
use crate::error::Result;
use crate::key::head;
use crate::memtable::MemtableCursor;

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
    pub(crate) fn tag(&self) -> Tag {
        match self {
            Self::Memtable(cursor) => cursor.tag(),
            Self::Run(cursor) => cursor.table.tag(),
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
        self.restart(true, |source| match source {
            Source::Memtable(cursor) => Ok(cursor.seek(key)),
            Source::Run(cursor) => cursor.seek(key),
        })
    }

    /// Starts backwards from the last entry before `key`, or the last of all.
    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> Result<()> {
        self.restart(false, |source| match source {
            Source::Memtable(cursor) => Ok(cursor.seek_before(key)),
            Source::Run(cursor) => cursor.seek_before(key),
        })
    }

    #[inline]
    pub(crate) fn step(&mut self) -> Result<()> {
        let Some(&(_, index)) = self.heap.first() else { return Ok(()) };
        let source = &mut self.sources[index];
        let has_entry = match (&mut *source, self.is_forward) {
            (Source::Run(cursor), true) => cursor.advance()?,
            (Source::Run(cursor), false) => cursor.retreat()?,
            (Source::Memtable(cursor), true) => cursor.advance(),
            (Source::Memtable(cursor), false) => cursor.retreat(),
        };
        if has_entry {
            self.heap[0].0 = head(source.key());
        } else {
            self.heap.swap_remove(0);
        }
        self.sift_down(0);
        Ok(())
    }

    fn restart(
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
        first.key().cmp(second.key()).then_with(|| second.tag().0.cmp(&first.tag().0))
    }
}
