//! The entries of a range that one reader sees: the newest version of each key, unless deleted.

use super::merge::Merge;
use super::resolve::{Resolver, Verdict};
use super::scan_sources::sources;
use super::view::ReadView;
use crate::entry::{Sequence, Trailer};
use crate::error::Result;
use crate::key::{KeyRange, compare, successor};
use crate::range_delete::RangeDeletes;

/// After this many dead keys in a row, a scan seeks past a deleted range. Sooner, a seek would cost
/// more than the steps that it saves.
const DEAD_KEYS_BEFORE_SEEKING: usize = 8;

/// It holds memtables and tables, and no filter.
pub(crate) struct Scan {
    merge: Merge,
    range: KeyRange,
    read_at: Sequence,
    range_deletes: RangeDeletes,
    position: Position,
    /// The current key.
    key: Vec<u8>,
    /// The current value, when the merge has passed it.
    value: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Position {
    Nowhere,
    /// The merge moves forwards, and is on the current entry.
    Forward,
    /// The merge moves backwards, and is past every version of the current key.
    Backward,
}

impl Scan {
    pub(crate) fn new(view: &ReadView<'_>, range: KeyRange) -> Self {
        let mut range_deletes = view.current.tables.version.range_deletes.clone();
        for recent in view.current.memtables().filter_map(|memtable| memtable.range_deletes()) {
            range_deletes.absorb(&recent);
        }
        let merge = Merge::new(sources(view, &range));
        let (read_at, position) = (view.read_at, Position::Nowhere);
        Self { merge, range, read_at, range_deletes, position, key: Vec::new(), value: Vec::new() }
    }

    #[inline]
    pub(crate) fn entry(&self) -> Option<(&[u8], &[u8])> {
        match self.position {
            Position::Nowhere => None,
            Position::Forward => Some((&self.key, self.merge.current()?.value())),
            Position::Backward => Some((&self.key, &self.value)),
        }
    }

    pub(crate) fn leave(&mut self) {
        self.position = Position::Nowhere;
    }

    /// Moves to the first entry at or after `key`.
    pub(crate) fn seek(&mut self, key: &[u8]) -> Result<()> {
        self.leave();
        let key = key.max(&self.range.start);
        if !self.range.ends_after(key) {
            return Ok(());
        }
        self.merge.seek(key)?;
        self.settle_forward(false)
    }

    /// Moves to the last entry before `key`, or to the last of all.
    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> Result<()> {
        self.leave();
        self.merge.seek_before(key.into_iter().chain(self.range.end.as_deref()).min())?;
        self.settle_backward()
    }

    #[inline]
    pub(crate) fn advance(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.position, Position::Nowhere) {
            Position::Nowhere => Ok(()),
            Position::Forward => self.merge.step().and_then(|()| self.settle_forward(true)),
            Position::Backward => self.seek(&successor(&self.key)),
        }
    }

    pub(crate) fn retreat(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.position, Position::Nowhere) {
            Position::Nowhere => Ok(()),
            Position::Forward => self.seek_before(Some(&self.key.clone())),
            Position::Backward => self.settle_backward(),
        }
    }

    /// With `is_key_done`, older versions of `self.key` are passed over.
    #[inline]
    fn settle_forward(&mut self, mut is_key_done: bool) -> Result<()> {
        let mut dead_keys = 0;
        while let Some(entry) =
            self.merge.current().filter(|entry| self.range.ends_after(entry.key()))
        {
            let (key, trailer) = (entry.key(), entry.trailer());
            if trailer.sequence() <= self.read_at
                && !(is_key_done && compare(key, &self.key).is_eq())
            {
                key.clone_into(&mut self.key);
                is_key_done = true;
                if self.is_live(trailer) {
                    self.position = Position::Forward;
                    break;
                }
                dead_keys += 1;
            }
            if !self.pass_deleted(&mut dead_keys)? {
                self.merge.step()?;
            }
        }
        Ok(())
    }

    /// Versions come oldest first here, so a key is settled only when the merge has passed it.
    fn settle_backward(&mut self) -> Result<()> {
        let mut dead_keys = 0;
        while let Some(entry) =
            self.merge.current().filter(|entry| *entry.key() >= *self.range.start)
        {
            entry.key().clone_into(&mut self.key);
            let mut newest = None;
            while let Some(version) = self.merge.current().filter(|entry| *entry.key() == *self.key)
            {
                if version.trailer().sequence() <= self.read_at {
                    newest = Some(version.trailer());
                    version.value().clone_into(&mut self.value);
                }
                self.merge.step()?;
            }
            if newest.is_some_and(|trailer| self.is_live(trailer)) {
                self.position = Position::Backward;
                break;
            }
            dead_keys += 1;
            self.pass_deleted(&mut dead_keys)?;
        }
        Ok(())
    }

    #[inline]
    fn pass_deleted(&mut self, dead_keys: &mut usize) -> Result<bool> {
        if *dead_keys < DEAD_KEYS_BEFORE_SEEKING {
            return Ok(false);
        }
        *dead_keys = 0;
        self.merge.pass_deleted(&self.range_deletes, self.read_at)
    }

    #[inline]
    fn is_live(&self, trailer: Trailer) -> bool {
        Resolver::new(&self.range_deletes, self.read_at).judge(&self.key, trailer) == Verdict::Live
    }
}
