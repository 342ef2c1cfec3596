//! The point read.

use bytes::Bytes;
use fusekv_filter::{Filter, HashedKey};

use super::resolve::{Resolution, Verdict};
use super::view::ReadView;
use crate::counters::ThreadCounters;
use crate::error::Result;
use crate::prefix::prefix_to_probe;
use crate::table::filter_block::may_contain;
use crate::table::{LastBlock, Lookup};
use crate::versions::live_table::LiveTable;
use crate::versions::super_version::TableFilter;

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

impl ReadView<'_> {
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let (key, counters) = (HashedKey::new(key), self.counters.local());
        counters.lookups.add(1);
        match self.in_memtables(key) {
            Resolution::Found(value) => return Ok(Some(value)),
            Resolution::Deleted => return Ok(None),
            Resolution::NotHere => {}
        }
        self.prefetch_oldest_filter(key);
        for candidate in self.candidates(key.bytes()) {
            let answer = self.ask(candidate.filter, key);
            if answer == Answer::Absent {
                candidate.count_absent(answer, counters);
                continue;
            }
            let last = &mut LastBlock::default();
            match self.in_table(&candidate, key.bytes(), answer, counters, last)? {
                Resolution::Found(value) => return Ok(Some(value)),
                Resolution::Deleted => break,
                Resolution::NotHere => {}
            }
        }
        Ok(None)
    }

    pub(crate) fn may_contain(&self, key: &[u8]) -> bool {
        let key = HashedKey::new(key);
        match self.current.memtables().find_map(|memtable| memtable.find(key, self.read_at)) {
            Some(entry) => self.resolver().judge(key.bytes(), entry.trailer()) == Verdict::Live,
            None => self
                .candidates(key.bytes())
                .any(|table| self.ask(table.filter, key) != Answer::Absent),
        }
    }

    /// The oldest run has most of the filter memory, so its probe is the likeliest to miss the
    /// processor's cache. It can wait for memory while the newer runs are asked.
    #[inline]
    fn prefetch_oldest_filter(&self, key: HashedKey<'_>) {
        let tables = &*self.current.tables;
        if let ([_, .., run], [.., filters]) = (&tables.version.runs[..], &tables.filters[..])
            && let Some(table) = run.table_for(key.bytes())
        {
            filters[table].prefetch(&[key]);
        }
    }

    /// Newest first.
    #[inline]
    fn candidates(&self, key: &[u8]) -> impl Iterator<Item = Candidate<'_>> {
        let tables = &*self.current.tables;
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
        let extractor = self.current.tables.extractor.as_deref();
        let prefix = extractor.and_then(|extractor| prefix_to_probe(extractor, key));
        prefix.map_or(Answer::NotAsked, |prefix| may_contain(filter, HashedKey::new(prefix)).into())
    }

    #[inline]
    pub(super) fn in_memtables(&self, key: HashedKey<'_>) -> Resolution<Bytes> {
        match self.current.memtables().find_map(|memtable| memtable.find(key, self.read_at)) {
            Some(entry) => self.resolver().resolve(key.bytes(), entry.trailer(), || entry.value()),
            None => Resolution::NotHere,
        }
    }

    /// Range deletions apply whatever any filter says, so they are asked once an entry is found.
    pub(super) fn in_table(
        &self,
        candidate: &Candidate<'_>,
        key: &[u8],
        answer: Answer,
        counters: &ThreadCounters,
        last: &mut LastBlock,
    ) -> Result<Resolution<Bytes>> {
        let level = &counters.levels[candidate.level];
        let found = candidate.table.file.lookup(key, self.read_at, self.cache_use, level, last)?;
        if matches!(found, Lookup::Absent) {
            candidate.count_absent(answer, counters);
        } else if answer == Answer::Maybe {
            level.true_positives.add(1);
        }
        Ok(match found {
            Lookup::Entry(trailer, value) => self.resolver().resolve(key, trailer, || value),
            Lookup::Newer | Lookup::Absent => Resolution::NotHere,
        })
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
