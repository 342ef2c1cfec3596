//! The point read.

use std::sync::Arc;

use bytes::Bytes;
use fusekv_filter::{Filter, HashedKey};

use super::tree::{TableFilter, View};
use crate::counters::{Counters, ThreadCounters};
use crate::entry::{Kind, Sequence, Trailer};
use crate::error::Result;
use crate::prefix::prefix_to_probe;
use crate::table::file::CacheUse;
use crate::table::filter_block::may_contain;
use crate::table::{LastBlock, Lookup};
use crate::version::live_table::LiveTable;

/// One keyspace at one moment.
pub(crate) struct Read<'a> {
    pub(crate) view: &'a View,
    pub(crate) read_at: Sequence,
    pub(crate) cache_use: CacheUse,
    pub(crate) counters: &'a Arc<Counters>,
}

/// A table whose key range holds the key that is sought.
pub(super) struct Candidate<'a> {
    pub(super) level: usize,
    pub(super) table: &'a LiveTable,
    pub(super) filter: &'a TableFilter,
}

/// What a table's filter said.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Absent,
    Maybe,
    NotAsked,
}

impl Read<'_> {
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let (key, counters) = (HashedKey::new(key), self.counters.local());
        counters.lookups.add(1);
        if let Some(value) = self.in_memtables(key) {
            return Ok(value);
        }
        self.prefetch_oldest_filter(key);
        for candidate in self.candidates(key.bytes()) {
            let answer = self.ask(candidate.filter, key);
            if answer == Answer::Absent {
                candidate.count_absent(answer, counters);
            } else if let Some(value) =
                self.in_table(&candidate, key.bytes(), answer, counters, &mut LastBlock::default())?
            {
                return Ok(value);
            }
        }
        Ok(None)
    }

    pub(crate) fn may_contain(&self, key: &[u8]) -> bool {
        let key = HashedKey::new(key);
        match self.view.memtables().find_map(|memtable| memtable.find(key, self.read_at)) {
            Some(entry) => self.is_live(key.bytes(), entry.trailer()),
            None => self
                .candidates(key.bytes())
                .any(|table| self.ask(table.filter, key) != Answer::Absent),
        }
    }

    /// The oldest run has most of the filter memory, so its probe is the likeliest to miss the
    /// processor's cache. It can wait for memory while the newer runs are asked.
    #[inline]
    fn prefetch_oldest_filter(&self, key: HashedKey<'_>) {
        let tables = &*self.view.tables;
        if let ([_, .., run], [.., filters]) = (&tables.version.runs[..], &tables.filters[..])
            && let Some(table) = run.table_for(key.bytes())
        {
            filters[table].prefetch(&[key]);
        }
    }

    /// Newest first.
    #[inline]
    fn candidates(&self, key: &[u8]) -> impl Iterator<Item = Candidate<'_>> {
        let tables = &*self.view.tables;
        tables.version.runs.iter().zip(&tables.filters).filter_map(move |(run, filters)| {
            let index = run.table_for(key)?;
            Some(Candidate { level: run.level, table: &run.tables[index], filter: &filters[index] })
        })
    }

    #[inline]
    pub(super) fn ask(&self, table: &TableFilter, key: HashedKey<'_>) -> Answer {
        match table.filter.as_deref() {
            Some(filter) if table.scope.whole_keys => Answer::from(may_contain(filter, key)),
            Some(filter) if table.scope.prefixes => self.ask_prefix(filter, key.bytes()),
            _ => Answer::NotAsked,
        }
    }

    fn ask_prefix(&self, filter: &dyn Filter, key: &[u8]) -> Answer {
        self.prefix_of(key).map_or(Answer::NotAsked, |prefix| may_contain(filter, prefix).into())
    }

    pub(super) fn prefix_of<'k>(&self, key: &'k [u8]) -> Option<HashedKey<'k>> {
        prefix_to_probe(self.view.tables.extractor.as_deref()?, key).map(HashedKey::new)
    }

    /// `Some` if a memtable settles what the key holds.
    #[inline]
    pub(super) fn in_memtables(&self, key: HashedKey<'_>) -> Option<Option<Bytes>> {
        let entry = self.view.memtables().find_map(|memtable| memtable.find(key, self.read_at))?;
        Some(self.is_live(key.bytes(), entry.trailer()).then(|| entry.value()))
    }

    /// `Some` if the table settles what the key holds.
    pub(super) fn in_table(
        &self,
        candidate: &Candidate<'_>,
        key: &[u8],
        answer: Answer,
        counters: &ThreadCounters,
        last: &mut LastBlock,
    ) -> Result<Option<Option<Bytes>>> {
        let level = &counters.levels[candidate.level];
        let found = candidate.table.file.lookup(key, self.read_at, self.cache_use, level, last)?;
        if matches!(found, Lookup::Absent) {
            candidate.count_absent(answer, counters);
        } else if answer == Answer::Maybe {
            level.true_positives.add(1);
        }
        Ok(match found {
            Lookup::Entry(trailer, value) => Some(self.is_live(key, trailer).then_some(value)),
            Lookup::Newer | Lookup::Absent => None,
        })
    }

    /// Range deletions apply whatever any filter says, so they are asked once an entry is found.
    #[inline]
    fn is_live(&self, key: &[u8], trailer: Trailer) -> bool {
        let (written_at, mut recent) = (
            trailer.sequence(),
            self.view.memtables().filter_map(|memtable| memtable.range_deletes()),
        );
        trailer.kind() == Kind::Put
            && !self.view.tables.version.range_deletes.hides(key, written_at, self.read_at)
            && !recent.any(|deletes| deletes.hides(key, written_at, self.read_at))
    }
}

impl From<bool> for Answer {
    #[inline]
    fn from(may_contain: bool) -> Self {
        if may_contain { Self::Maybe } else { Self::Absent }
    }
}

impl Candidate<'_> {
    /// Counts a probe for a key that the table lacks.
    #[inline]
    pub(super) fn count_absent(&self, answer: Answer, counters: &ThreadCounters) {
        let (level, table) =
            (&counters.levels[self.level], &self.table.traffic.stripes[counters.stripe]);
        table.absent_probes.add(1);
        match answer {
            Answer::NotAsked => return,
            Answer::Absent => level.filter_negatives.add(1),
            Answer::Maybe => {
                level.false_positives.add(1);
                table.false_positives.add(1);
            }
        }
        level.expected_false_positives.add(self.filter.rate);
        table.expected_false_positives.add(self.filter.rate);
    }
}
