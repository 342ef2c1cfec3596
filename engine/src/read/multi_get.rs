//! Many point reads at once: each key is hashed once, each filter is asked about a batch, and
//! the blocks of a run are read together, each once.

use bytes::Bytes;
use fusekv_filter::HashedKey;

use super::candidate::{Answer, Candidate, ask};
use super::view::ReadView;
use crate::error::{Result, catch_panic};
use crate::fs::MAX_BATCH_READS;
use crate::key::{compare, head};
use crate::table::LastBlock;
use crate::table::fetch::Fetched;
use crate::versions::run::Run;
use crate::versions::super_version::TableFilter;

/// Fewer keys than this do not repay a batch's setup.
const MIN_BATCH: usize = 8;

/// The keys that are still sought, in order, so that those of one table or block lie together.
struct Pending<'k> {
    keys: Vec<HashedKey<'k>>,
    /// Each key's place among the results.
    places: Vec<usize>,
    /// In the current run: each key's table, and what that table's filter said.
    tables: Vec<Option<usize>>,
    answers: Vec<Answer>,
    passes: Vec<bool>,
    /// The keys that need a lookup in the current run, each with its table.
    due: Vec<(usize, usize)>,
}

/// In place of a key's place, once it has its result.
const SETTLED: usize = usize::MAX;

impl ReadView<'_> {
    pub(crate) fn multi_get(
        &self,
        keys: &mut dyn Iterator<Item = &[u8]>,
    ) -> Result<Vec<Option<Bytes>>> {
        let keys: Vec<_> = keys.map(HashedKey::new).collect();
        self.counters.start_reads(keys.len() as u64).lookups.add(keys.len() as u64);
        let mut values = vec![None; keys.len()];
        let mut order = Vec::with_capacity(keys.len());
        for (place, &key) in keys.iter().enumerate() {
            match self.in_memtables(key)? {
                Some(value) => values[place] = value,
                None => order.push((head(key.bytes()), place)),
            }
        }
        order.sort_unstable_by_key(|&(head, _)| head);
        for alike in order.chunk_by_mut(|a, b| a.0 == b.0).filter(|alike| alike.len() > 1) {
            alike.sort_unstable_by(|a, b| compare(keys[a.1].bytes(), keys[b.1].bytes()));
        }
        let mut pending = Pending {
            keys: order.iter().map(|&(_, place)| keys[place]).collect(),
            places: order.iter().map(|&(_, place)| place).collect(),
            tables: Vec::new(),
            due: Vec::new(),
            answers: vec![Answer::NotAsked; order.len()],
            passes: vec![true; order.len()],
        };
        let tables = &*self.current.tables;
        for (run, filters) in tables.version.runs.iter().zip(&tables.filters) {
            self.ask_run(run, filters, &mut pending);
            self.read_run(run, filters, &mut pending, &mut values)?;
        }
        Ok(values)
    }

    /// Nothing here waits for an answer, so the cache misses of several probes overlap.
    fn ask_run(&self, run: &Run, filters: &[TableFilter], pending: &mut Pending<'_>) {
        let Pending { keys, tables, answers, passes, .. } = pending;
        tables.clear();
        tables.extend(keys.iter().map(|key| run.table_for(key.bytes())));
        prefetch(filters, tables, keys);
        let mut at = 0;
        while let Some(&table) = tables.get(at) {
            let mut end = at + 1;
            if let Some(filter) = table.map(|index| &filters[index]) {
                if tables.get(at + MIN_BATCH - 1) == Some(&table) {
                    end = at + tables[at..].iter().take_while(|&&other| other == table).count();
                }
                if end - at > 1 && ask_batch(filter, &keys[at..end], &mut passes[at..end]) {
                    (at..end).for_each(|at| answers[at] = passes[at].into());
                } else {
                    (at..end).for_each(|at| answers[at] = ask(self, filter, keys[at]));
                }
            }
            at = end;
        }
    }

    /// Reads where the filters said "maybe", and keeps the keys that the run lacks.
    fn read_run(
        &self,
        run: &Run,
        filters: &[TableFilter],
        pending: &mut Pending<'_>,
        values: &mut [Option<Bytes>],
    ) -> Result<()> {
        let (counters, Pending { keys, places, tables, answers, due, .. }) =
            (self.counters.local(), &mut *pending);
        let candidate = |index: usize| Candidate {
            level: run.level,
            table: &run.tables[index],
            filter: &filters[index],
        };
        let mut settle =
            |at: usize, value| values[std::mem::replace(&mut places[at], SETTLED)] = value;
        due.clear();
        for (at, index) in tables.iter().enumerate().filter_map(|(at, table)| Some((at, (*table)?)))
        {
            if answers[at] == Answer::Absent {
                candidate(index).count_absent(Answer::Absent, counters);
            } else if let Some(value) = self.in_cache(keys[at], counters) {
                settle(at, value);
            } else {
                due.push((at, index));
            }
        }
        let (mut last_table, mut last) = (0, LastBlock::default());
        for batch in due.chunks(MAX_BATCH_READS) {
            let lookups =
                batch.iter().map(|&(at, index)| (&*run.tables[index].file, keys[at].bytes()));
            let mut fetched =
                Fetched::for_lookups(lookups, self.cache_use, &counters.levels[run.level])?;
            for (lookup, &(at, index)) in batch.iter().enumerate() {
                if std::mem::replace(&mut last_table, index) != index {
                    last = LastBlock::default();
                }
                fetched.prepare(lookup, &mut last);
                if let Some(value) =
                    self.in_table(&candidate(index), keys[at], answers[at], counters, &mut last)?
                {
                    settle(at, value);
                }
            }
        }
        if places.contains(&SETTLED) {
            let mut is_pending = places.iter().map(|&place| place != SETTLED);
            keys.retain(|_| is_pending.next() == Some(true));
            places.retain(|&place| place != SETTLED);
        }
        Ok(())
    }
}

/// For the keys that are too few in their tables for a batch.
fn prefetch(filters: &[TableFilter], tables: &[Option<usize>], mut keys: &[HashedKey<'_>]) {
    for alike in tables.chunk_by(|a, b| a == b) {
        let own = keys.split_off(..alike.len()).unwrap_or_default();
        if let Some(table) = alike[0].filter(|_| own.len() < MIN_BATCH) {
            filters[table].prefetch(own);
        }
    }
}

/// Returns whether `passes` holds the filter's answers.
fn ask_batch(table: &TableFilter, keys: &[HashedKey<'_>], passes: &mut [bool]) -> bool {
    let filter = table.filter.as_deref().filter(|_| table.scope.whole_keys);
    filter.is_some_and(|filter| catch_panic(|| filter.may_contain_batch(keys, passes)).is_ok())
}
