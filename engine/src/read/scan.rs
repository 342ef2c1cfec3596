//! The entries of a range that one reader sees: the newest version of each key, unless deleted.

use std::sync::Arc;

use parking_lot::Mutex;

use super::dead_stretch::{DeadStretch, STEPS_BEFORE_SEEKING};
use super::fold::Versions;
use super::merge::Merge;
use super::resolve::{Resolver, Verdict};
use super::scan_sources::sources;
use super::view::ReadView;
use crate::clock::Millis;
use crate::entry::Sequence;
use crate::error::Result;
use crate::key::{KeyRange, compare, successor};
use crate::merge_operator::Merger;
use crate::range_delete::RangeDeletes;
use crate::stamp::Stamp;

/// Where a scan tells a transaction what it has seen.
pub(crate) type Coverage = Arc<Mutex<Covered>>;

#[derive(Default)]
pub(crate) struct Covered {
    /// The smallest range that holds every key that was found or found missing.
    pub(crate) keys: Option<KeyRange>,
    /// When the first value that was found expires.
    pub(crate) expires_at: Option<Millis>,
}

/// It holds memtables and tables, and no filter.
pub(crate) struct Scan {
    merge: Merge,
    range: KeyRange,
    read_at: Sequence,
    now: Millis,
    /// Whether no write that it does not see is from before `now`.
    is_settled: bool,
    range_deletes: RangeDeletes,
    merger: Arc<Merger>,
    dead: DeadStretch,
    coverage: Option<Coverage>,
    position: Position,
    /// The current key.
    key: Vec<u8>,
    /// The current value, when the merge has passed it.
    value: Vec<u8>,
    value_expires_at: Millis,
    versions: Versions,
}

#[derive(Clone, Copy)]
enum Position {
    Nowhere,
    /// The merge moves forwards, and is on the current entry, whose value starts at this offset.
    On(usize),
    /// The merge moves forwards, and is past the current key's operands.
    After,
    /// The merge moves backwards, and is past every version of the current key.
    Before,
}

impl Scan {
    /// No write that the view does not see is from before the time `settled`.
    pub(crate) fn new(
        view: &ReadView<'_>,
        range: KeyRange,
        coverage: Option<Coverage>,
        settled: Millis,
    ) -> Self {
        let mut range_deletes = view.current.range_deletes();
        if let Some(own) = view.own.and_then(|own| own.range_deletes.as_ref()) {
            range_deletes.absorb(own);
        }
        // A write may have gone to a memtable that is newer than the view.
        let seen = view.read_at.min(view.current.last_sequence());
        Self {
            merge: Merge::new(sources(view, &range)),
            range,
            read_at: view.read_at,
            now: view.now,
            is_settled: settled >= view.now,
            range_deletes,
            merger: view.merger().clone(),
            dead: DeadStretch::new(
                view.current.dead_keys.clone(),
                seen,
                view.now,
                view.own.map(|own| (own.gaps.over(seen, &view.current.dead_keys), own.last)),
            ),
            coverage,
            position: Position::Nowhere,
            key: Vec::new(),
            value: Vec::new(),
            value_expires_at: 0,
            versions: Versions::default(),
        }
    }

    #[inline]
    pub(crate) fn key(&self) -> Option<&[u8]> {
        (!matches!(self.position, Position::Nowhere)).then_some(&self.key)
    }

    #[inline(always)]
    pub(crate) fn entry(&self) -> Option<(&[u8], &[u8])> {
        match self.position {
            Position::Nowhere => None,
            Position::On(offset) => Some((&self.key, &self.merge.current()?.value()[offset..])),
            Position::After | Position::Before => Some((&self.key, &self.value)),
        }
    }

    pub(crate) fn leave(&mut self) {
        self.position = Position::Nowhere;
    }

    /// Moves to the first entry at or after `key`.
    pub(crate) fn seek(&mut self, key: &[u8]) -> Result<()> {
        self.leave();
        self.dead.reset();
        let start = key.max(&self.range.start);
        if !self.range.ends_after(start) {
            return Ok(());
        }
        match self.dead.gap_at(start) {
            Some(gap) => self.merge.seek_past(start, &gap, &self.range)?,
            None => self.merge.seek(start)?,
        }
        self.settle_forward(Some(key))
    }

    /// Moves to the last entry before `key`, or to the last of all.
    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> Result<()> {
        self.leave();
        self.dead.reset();
        let end = earlier_end(key, self.range.end.as_deref());
        match self.dead.gap_before(end) {
            Some(gap) => self.merge.seek_back_past(end, &gap, &self.range)?,
            None => self.merge.seek_before(end)?,
        }
        self.settle_backward(Some(key))
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.position, Position::Nowhere) {
            Position::Nowhere => Ok(()),
            Position::On(_) => {
                self.merge.step()?;
                if self.settle_on_plain_value() { Ok(()) } else { self.settle_forward(None) }
            }
            Position::After => self.settle_forward(None),
            Position::Before => self.seek(&successor(&self.key)),
        }
    }

    pub(crate) fn retreat(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.position, Position::Nowhere) {
            Position::Nowhere => Ok(()),
            Position::On(_) | Position::After => self.seek_before(Some(&self.key.clone())),
            Position::Before => self.settle_backward(None),
        }
    }

    /// The usual outcome of [`settle_forward`](Self::settle_forward), in code that a caller's loop
    /// can inline. Returns whether the merge was on the next key's value, with nothing to note.
    #[inline(always)]
    fn settle_on_plain_value(&mut self) -> bool {
        let Some(entry) = self.merge.current() else { return false };
        let (key, resolver) =
            (entry.key(), Resolver::new(&self.range_deletes, self.read_at, self.now));
        let is_plain = self.dead.is_empty()
            && self.coverage.is_none()
            && self.range.ends_after(key)
            && compare(key, &self.key).is_ne()
            && resolver.judge(key, entry.trailer()) == Verdict::Live;
        if is_plain {
            self.key.clear();
            self.key.extend_from_slice(key);
            self.position = Position::On(0);
        }
        is_plain
    }

    /// Unless it comes after a seek to `sought`, older versions of `self.key` are passed over.
    fn settle_forward(&mut self, sought: Option<&[u8]>) -> Result<()> {
        let (mut is_key_done, mut old_versions) = (sought.is_none(), 0);
        while let Some(entry) = self.merge.current().filter(|it| self.range.ends_after(it.key())) {
            let key = entry.key();
            if is_key_done && compare(key, &self.key).is_eq() {
                self.dead.count_skipped(1);
                old_versions += 1;
                let are_many = old_versions % STEPS_BEFORE_SEEKING == 0;
                if are_many {
                    self.merge.pass_key()?
                } else {
                    self.merge.step()?
                }
                continue;
            }
            let resolver = Resolver::new(&self.range_deletes, self.read_at, self.now);
            let verdict = resolver.judge(key, entry.trailer());
            if verdict == Verdict::TooNew {
                self.merge.step()?;
                continue;
            }
            key.clone_into(&mut self.key);
            (is_key_done, old_versions) = (true, 0);
            self.position = match verdict {
                Verdict::Live => Position::On(0),
                Verdict::Expiring => {
                    resolver.unexpired(entry.value()).map_or(Position::Nowhere, Position::On)
                }
                Verdict::Operand => self.gather().and_then(|()| self.fold(Position::After))?,
                _ => Position::Nowhere,
            };
            if self.key().is_some() {
                break;
            }
            self.pass_dead_key(verdict.is_deleted(), true)?;
        }
        if !self.dead.is_empty() || self.coverage.is_some() {
            self.note_forward(sought);
        }
        Ok(())
    }

    /// Versions come oldest first here, so a key is settled only when the merge has passed it.
    fn settle_backward(&mut self, sought: Option<Option<&[u8]>>) -> Result<()> {
        while let Some(entry) = self.merge.current().filter(|it| *it.key() >= *self.range.start) {
            entry.key().clone_into(&mut self.key);
            self.versions.clear();
            let (resolver, mut count) =
                (Resolver::new(&self.range_deletes, self.read_at, self.now), 0);
            while let Some(version) = self.merge.current().filter(|it| *it.key() == *self.key) {
                count += 1;
                if count > 2 * STEPS_BEFORE_SEEKING {
                    self.merge.seek(&self.key)?;
                    self.gather()?;
                    self.merge.seek_before(Some(&self.key))?;
                    break;
                }
                let verdict = resolver.judge(&self.key, version.trailer());
                let is_needed = verdict != Verdict::TooNew && !verdict.is_deleted();
                self.versions.add_newer(verdict, if is_needed { version.value() } else { &[] });
                self.merge.step()?;
            }
            let is_deleted = self.versions.is_deleted();
            self.position = self.fold(Position::Before)?;
            self.dead.count_skipped(count - usize::from(self.key().is_some()));
            if self.key().is_some() {
                break;
            }
            self.pass_dead_key(is_deleted, false)?;
        }
        if !self.dead.is_empty() || self.coverage.is_some() {
            self.note_backward(sought);
        }
        Ok(())
    }

    /// Collects the versions of `self.key` from the merge, which moves forwards.
    fn gather(&mut self) -> Result<()> {
        self.versions.clear();
        let resolver = Resolver::new(&self.range_deletes, self.read_at, self.now);
        while let Some(version) = self.merge.current().filter(|it| *it.key() == *self.key) {
            let verdict = resolver.judge(&self.key, version.trailer());
            let needs_more = self.versions.add_older(verdict, version.value());
            self.merge.step()?;
            if !needs_more {
                break;
            }
        }
        Ok(())
    }

    /// Returns `position` if the versions come to a value.
    #[inline]
    fn fold(&mut self, position: Position) -> Result<Position> {
        let expires_at =
            self.versions.fold_into(&self.key, &self.merger, self.now, &mut self.value)?;
        self.value_expires_at = expires_at.unwrap_or(0);
        Ok(expires_at.map_or(Position::Nowhere, |_| position))
    }

    /// Now and then, jumps over a gap that is known, or a deleted range.
    #[inline]
    fn pass_dead_key(&mut self, is_deleted: bool, is_forward: bool) -> Result<()> {
        if !is_deleted && !self.is_settled && self.merger.is_configured() {
            // An operand that is on its way may still need to know when its base expired.
            self.dead.keep_private();
        }
        if !self.dead.pass(&self.key) {
            return Ok(());
        }
        if let Some(gap) = self.dead.gap_at(&self.key) {
            match is_forward {
                true => self.merge.seek_past(&successor(&self.key), &gap, &self.range)?,
                false => self.merge.seek_back_past(Some(&self.key), &gap, &self.range)?,
            }
        }
        while self.merge.pass_deleted(&self.range_deletes, &self.range, self.read_at)? {
            self.dead.count_skipped(1);
            self.dead.note_jump();
        }
        Ok(())
    }

    fn cover(&self, coverage: &Coverage, start: &[u8], end: Option<&[u8]>) {
        let expires_at = match self.position {
            Position::Nowhere => None,
            Position::On(_) => self
                .merge
                .current()
                .map(|it| Stamp::split(it.trailer().kind(), it.value()).0.expires_at),
            Position::After | Position::Before => Some(self.value_expires_at),
        };
        let covered = &mut *coverage.lock();
        KeyRange::widen(&mut covered.keys, start, end);
        covered.expires_at = covered.expires_at.into_iter().chain(expires_at).min();
    }

    #[cold]
    fn note_forward(&mut self, sought: Option<&[u8]>) {
        let sought = sought.map(|key| key.max(&self.range.start));
        let found = (!matches!(self.position, Position::Nowhere)).then_some(&self.key[..]);
        if let Some(coverage) = &self.coverage {
            let end = found.map(successor).or_else(|| self.range.end.clone());
            self.cover(coverage, sought.unwrap_or(&self.key), end.as_deref());
        }
        self.dead.finish(|dead| KeyRange {
            start: sought.unwrap_or(dead.first_key()).to_vec(),
            end: found.or(self.range.end.as_deref()).map(<[u8]>::to_vec),
        });
    }

    #[cold]
    fn note_backward(&mut self, sought: Option<Option<&[u8]>>) {
        let sought = sought.map(|key| earlier_end(key, self.range.end.as_deref()));
        let found = (!matches!(self.position, Position::Nowhere)).then_some(&self.key[..]);
        if let Some(coverage) = &self.coverage {
            let start = found.unwrap_or(&self.range.start);
            self.cover(coverage, start, sought.unwrap_or(Some(&self.key)));
        }
        self.dead.finish(|dead| KeyRange {
            start: found.map_or_else(|| self.range.start.clone(), successor),
            end: sought
                .map_or_else(|| Some(successor(dead.first_key())), |end| end.map(<[u8]>::to_vec)),
        });
    }
}

/// `None` stands after every key.
fn earlier_end<'a>(a: Option<&'a [u8]>, b: Option<&'a [u8]>) -> Option<&'a [u8]> {
    a.into_iter().chain(b).min()
}
