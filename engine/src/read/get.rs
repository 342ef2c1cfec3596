//! The point read.

use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use fusekv_filter::{Filter, HashedKey};

use super::resolve::{Resolution, Verdict};
use super::view::ReadView;
use crate::cache::{CacheView, Fill};
use crate::counters::ThreadCounters;
use crate::entry::{Kind, Trailer};
use crate::error::Result;
use crate::prefix::prefix_to_probe;
use crate::table::file::CacheUse;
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
        let (key, counters) = (HashedKey::new(key), self.counters.start_reads(1));
        counters.lookups.add(1);
        match self.in_memtables(key) {
            Resolution::Found(value) => return Ok(Some(value)),
            Resolution::Deleted => return Ok(None),
            Resolution::NotHere => {}
        }
        let value = self.past_memtables(key, counters)?;
        counters.is_finding.store(value.is_some(), Relaxed);
        Ok(value)
    }

    /// A thread that is finding its keys asks the entry cache first. Any other asks it only once a
    /// filter has said "maybe", so that absent keys do not pay for it.
    #[inline]
    fn past_memtables(
        &self,
        key: HashedKey<'_>,
        counters: &ThreadCounters,
    ) -> Result<Option<Bytes>> {
        let mut has_asked = counters.is_finding.load(Relaxed);
        if has_asked && let Some(value) = self.in_cache(key, counters).settled() {
            return Ok(value);
        }
        self.prefetch_oldest_filter(key);
        for candidate in self.candidates(key.bytes()) {
            let answer = self.ask(candidate.filter, key);
            if answer == Answer::Absent {
                candidate.count_absent(answer, counters);
                continue;
            }
            if !std::mem::replace(&mut has_asked, true)
                && let Some(value) = self.in_cache(key, counters).settled()
            {
                return Ok(value);
            }
            let last = &mut LastBlock::default();
            if let Some(value) = self.in_table(&candidate, key, answer, counters, last)?.settled() {
                return Ok(value);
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

    /// A reader who does not see all the writes in the tables has no use for the entry cache.
    #[inline]
    fn cached(&self) -> Option<&CacheView> {
        self.current.cached.as_ref().filter(|_| self.read_at >= self.current.tables.version.flushed)
    }

    /// Stands for all the tables. Only the memtables' range deletions can hide what it has.
    #[inline]
    pub(super) fn in_cache(
        &self,
        key: HashedKey<'_>,
        counters: &ThreadCounters,
    ) -> Resolution<Bytes> {
        let is_use = self.cache_use == CacheUse::Fill;
        let Some(value) = self.cached().and_then(|cached| cached.get(key, is_use)) else {
            return Resolution::NotHere;
        };
        counters.entry_cache_hits.add(1);
        let trailer = Trailer::put(self.current.tables.version.flushed);
        self.resolver().resolve(key.bytes(), trailer, || value)
    }

    /// No newer table has an entry of the key, so a value that is found here may be cached.
    /// Range deletions apply whatever any filter says, so they are asked once an entry is found.
    pub(super) fn in_table(
        &self,
        candidate: &Candidate<'_>,
        key: HashedKey<'_>,
        answer: Answer,
        counters: &ThreadCounters,
        last: &mut LastBlock,
    ) -> Result<Resolution<Bytes>> {
        let level = &counters.levels[candidate.level];
        let table = &*candidate.table.file;
        let found = table.lookup(key.bytes(), self.read_at, self.cache_use, level, last)?;
        if matches!(found, Lookup::Absent) {
            candidate.count_absent(answer, counters);
        } else if answer == Answer::Maybe {
            level.true_positives.add(1);
        }
        let Lookup::Entry(trailer, value) = found else { return Ok(Resolution::NotHere) };
        let resolution = self.resolver().resolve(key.bytes(), trailer, || value);
        if let (Resolution::Found(value), Some(cached)) = (&resolution, self.cached()) {
            counters.entry_cache_misses.add(1);
            if self.cache_use == CacheUse::Fill && trailer.kind() == Kind::Put {
                cached.fill(key, Fill { value, block: last.sampled(table), reads: last.reads() });
            }
        }
        Ok(resolution)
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
