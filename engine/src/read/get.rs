//! The point read.

use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use fusekv_filter::HashedKey;

use super::candidate::{Answer, Candidate, ask, candidate_in, candidates};
use super::merged::merged_value;
use super::resolve::{Resolution, Settled};
use super::view::ReadView;
use crate::cache::{CacheView, Fill};
use crate::counters::ThreadCounters;
use crate::entry::{Kind, Trailer};
use crate::error::Result;
use crate::table::file::CacheUse;
use crate::table::{LastBlock, Lookup};

impl ReadView<'_> {
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let (key, counters) = (HashedKey::new(key), self.counters.start_reads(1));
        counters.lookups.add(1);
        if let Some(value) = self.in_memtables(key)? {
            return Ok(value);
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
        if has_asked && let Some(value) = self.in_cache(key, counters) {
            return Ok(value);
        }
        let Some(last) = self.current.tables.filters.len().checked_sub(1) else { return Ok(None) };
        // The oldest run has most of the filter memory, so its probe is the likeliest to miss the
        // processor's cache. It can wait for memory while the newer runs are asked.
        let oldest = candidate_in(self, last, key.bytes());
        if let Some(oldest) = oldest.as_ref().filter(|_| last > 0) {
            oldest.filter.prefetch(&[key]);
        }
        for run in 0..=last {
            let found = if run == last { oldest } else { candidate_in(self, run, key.bytes()) };
            let Some(candidate) = found else { continue };
            let answer = ask(self, candidate.filter, key);
            if answer == Answer::Absent {
                candidate.count_absent(answer, counters);
                continue;
            }
            if !std::mem::replace(&mut has_asked, true)
                && let Some(value) = self.in_cache(key, counters)
            {
                return Ok(value);
            }
            let last = &mut LastBlock::default();
            if let Some(value) = self.in_table(&candidate, key, answer, counters, last)? {
                return Ok(value);
            }
        }
        Ok(None)
    }

    pub(crate) fn may_contain(&self, key: &[u8]) -> bool {
        let key = HashedKey::new(key);
        match self.current.memtables().find_map(|memtable| memtable.find(key, self.read_at)) {
            _ if self.own.is_some_and(|own| own.may_touch(key)) => true,
            Some(entry) => !self.resolver().judge(key.bytes(), entry.trailer()).is_deleted(),
            None => {
                candidates(self, key.bytes()).any(|it| ask(self, it.filter, key) != Answer::Absent)
            }
        }
    }

    #[inline]
    pub(super) fn in_memtables(&self, key: HashedKey<'_>) -> Result<Settled> {
        let resolution = match self.current.memtables().find_map(|it| it.find(key, self.read_at)) {
            _ if self.own.is_some_and(|own| own.may_touch(key)) => Resolution::Merged,
            Some(entry) => self.resolver().resolve(key.bytes(), entry.trailer(), || entry.value()),
            None => Resolution::NotHere,
        };
        resolution.settle(|| merged_value(self, key, None))
    }

    /// A reader who does not see all the writes in the tables has no use for the entry cache.
    #[inline]
    fn cached(&self) -> Option<&CacheView> {
        self.current.cached.as_ref().filter(|_| self.read_at >= self.current.tables.version.flushed)
    }

    /// Stands for all the tables. Only the memtables' range deletions can hide what it has.
    #[inline]
    pub(super) fn in_cache(&self, key: HashedKey<'_>, counters: &ThreadCounters) -> Settled {
        let value = self.cached()?.get(key, self.cache_use == CacheUse::Fill)?;
        counters.entry_cache_hits.add(1);
        let trailer = Trailer::put(self.current.tables.version.flushed);
        Some((!self.resolver().judge(key.bytes(), trailer).is_deleted()).then_some(value))
    }

    /// No newer table has an entry of the key, so a plain value that is found here may be cached.
    /// Range deletions apply whatever any filter says, so they are asked once an entry is found.
    pub(super) fn in_table(
        &self,
        candidate: &Candidate<'_>,
        key: HashedKey<'_>,
        answer: Answer,
        counters: &ThreadCounters,
        last: &mut LastBlock,
    ) -> Result<Settled> {
        let found = candidate.look_up(self, key.bytes(), answer, counters, last)?;
        let Lookup::Entry(trailer, value) = found else { return Ok(None) };
        let resolution = self.resolver().resolve(key.bytes(), trailer, || value);
        if let (Resolution::Found(value), Some(cached)) = (&resolution, self.cached()) {
            counters.entry_cache_misses.add(1);
            if self.cache_use == CacheUse::Fill && trailer.kind() == Kind::Put {
                let (block, reads) = (last.sampled(&candidate.table.file), last.reads());
                cached.fill(key, Fill { value, block, reads });
            }
        }
        resolution.settle(|| merged_value(self, key, Some((candidate, last))))
    }
}
