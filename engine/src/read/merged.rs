//! The point read of a key that has operands, or that the reader has written itself.

use bytes::Bytes;
use fusekv_filter::HashedKey;

use super::candidate::{Answer, Candidate, ask, candidates};
use super::fold::Versions;
use super::resolve::Verdict;
use super::view::ReadView;
use crate::entry::Trailer;
use crate::error::Result;
use crate::table::{LastBlock, Lookup};

/// The table in which a get has met the newest version, and the block that it read there.
pub(super) type Start<'a, 'b> = (&'a Candidate<'b>, &'a mut LastBlock);

#[cold]
pub(super) fn merged_value(
    view: &ReadView<'_>,
    key: HashedKey<'_>,
    start: Option<Start<'_, '_>>,
) -> Result<Option<Bytes>> {
    let mut walk = Walk::new(view, key);
    match start {
        None => walk.all()?,
        Some((first, last)) => {
            if walk.table(first, Answer::NotAsked, last)? {
                walk.tables(Some(first))?;
            }
        }
    }
    let value = walk.versions.fold(key.bytes(), &view.merger(), view.now)?;
    Ok(value.map(|value| value.bytes.into()))
}

/// The versions that decide the value of `key`.
pub(crate) fn versions_of(view: &ReadView<'_>, key: &[u8]) -> Result<Versions> {
    let mut walk = Walk::new(view, HashedKey::new(key));
    walk.all().map(|()| walk.versions)
}

/// Each step returns whether an older version matters.
struct Walk<'a> {
    view: &'a ReadView<'a>,
    key: HashedKey<'a>,
    versions: Versions,
}

impl<'a> Walk<'a> {
    fn new(view: &'a ReadView<'a>, key: HashedKey<'a>) -> Self {
        Self { view, key, versions: Versions::default() }
    }

    fn all(&mut self) -> Result<()> {
        let (view, mut stored) = (self.view, Vec::new());
        let own = view.own.map(|own| (&own.memtable, own.last));
        for (memtable, read_at) in
            own.into_iter().chain(view.current.memtables().map(|it| (it, view.read_at)))
        {
            let newest = memtable.find(self.key, read_at);
            let key = self.key.bytes();
            for entry in std::iter::successors(newest, |entry| entry.older(key)) {
                entry.copy_value(&mut stored);
                if !self.versions.add_older(self.judge(entry.trailer()), &stored) {
                    return Ok(());
                }
            }
        }
        self.tables(None)
    }

    /// Those that are older than `after`, or else all.
    fn tables(&mut self, after: Option<&Candidate<'_>>) -> Result<()> {
        let mut rest = candidates(self.view, self.key.bytes());
        if let Some(after) = after {
            rest.find(|candidate| std::ptr::eq(candidate.table, after.table));
        }
        for candidate in rest {
            match ask(self.view, candidate.filter, self.key) {
                Answer::Absent => {
                    candidate.count_absent(Answer::Absent, self.view.counters.local())
                }
                answer if !self.table(&candidate, answer, &mut LastBlock::default())? => break,
                _ => {}
            }
        }
        Ok(())
    }

    fn table(
        &mut self,
        candidate: &Candidate<'_>,
        answer: Answer,
        last: &mut LastBlock,
    ) -> Result<bool> {
        let (view, key) = (self.view, self.key.bytes());
        let mut found = candidate.look_up(view, key, answer, view.counters.local(), last)?;
        while let Lookup::Entry(trailer, stored) = found {
            if !self.versions.add_older(self.judge(trailer), &stored) {
                return Ok(false);
            }
            let Some(read_at) = trailer.sequence().checked_sub(1) else { break };
            let level = &view.counters.local().levels[candidate.level];
            found = candidate.table.file.lookup(key, read_at, view.cache_use, level, last)?;
        }
        Ok(true)
    }

    fn judge(&self, trailer: Trailer) -> Verdict {
        let (key, own) =
            (self.key.bytes(), self.view.own.and_then(|own| own.range_deletes.as_ref()));
        if own.is_some_and(|deletes| deletes.hides(key, trailer.sequence(), self.view.read_at)) {
            return Verdict::RangeDeleted;
        }
        self.view.resolver().judge(key, trailer)
    }
}
