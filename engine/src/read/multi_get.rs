//! Many point reads at once: each key is hashed once, each filter is asked about a batch, and
//! the blocks of all runs are read together, each once.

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
}

impl<'k> Pending<'k> {
    fn new(sought: impl Iterator<Item = (HashedKey<'k>, usize)>) -> Self {
        let (keys, places): (Vec<_>, _) = sought.unzip();
        let (answers, passes) = (vec![Answer::NotAsked; keys.len()], vec![true; keys.len()]);
        Self { keys, places, tables: Vec::new(), answers, passes }
    }
}

/// A key, and the newest table that may hold it.
#[derive(Clone, Copy)]
struct Due<'k> {
    key: HashedKey<'k>,
    place: usize,
    run: usize,
    table: usize,
    answer: Answer,
}

/// In place of a key's place, once no more filters need to be asked about it.
const TAKEN: usize = usize::MAX;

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
        let mut searches = vec![(0, Pending::new(order.iter().map(|&(_, at)| (keys[at], at))))];
        while let Some((first_run, pending)) = searches.pop() {
            let due = self.find_due(first_run, pending, &mut values);
            let missing = self.read_due(&due, &mut values)?;
            searches.extend(missing.chunk_by(|a, b| a.run == b.run).map(|alike| {
                (alike[0].run + 1, Pending::new(alike.iter().map(|due| (due.key, due.place))))
            }));
        }
        Ok(values)
    }

    /// Asks the filters from `first_run` on, until one says "maybe". The result is by run, then key.
    fn find_due<'k>(
        &self,
        first_run: usize,
        mut pending: Pending<'k>,
        values: &mut [Option<Bytes>],
    ) -> Vec<Due<'k>> {
        let (counters, current, mut due) =
            (self.counters.local(), &*self.current.tables, Vec::new());
        for run in first_run..current.filters.len() {
            ask_run(self, &current.version.runs[run], &current.filters[run], &mut pending);
            let Pending { keys, places, tables, answers, .. } = &mut pending;
            for (at, table) in tables.iter().enumerate().filter_map(|(at, it)| Some((at, (*it)?))) {
                let (key, answer) = (keys[at], answers[at]);
                if answer == Answer::Absent {
                    self.candidate(run, table).count_absent(answer, counters);
                    continue;
                }
                let place = std::mem::replace(&mut places[at], TAKEN);
                match self.in_cache(key, counters) {
                    Some(value) => values[place] = value,
                    None => due.push(Due { key, place, run, table, answer }),
                }
            }
            if places.contains(&TAKEN) {
                let mut is_pending = places.iter().map(|&place| place != TAKEN);
                keys.retain(|_| is_pending.next() == Some(true));
                places.retain(|&place| place != TAKEN);
            }
        }
        due
    }

    /// Returns those whose tables lack their keys.
    fn read_due<'k>(&self, due: &[Due<'k>], values: &mut [Option<Bytes>]) -> Result<Vec<Due<'k>>> {
        let (counters, mut missing) = (self.counters.local(), Vec::new());
        let (mut last_table, mut last) = ((0, 0), LastBlock::default());
        for batch in due.chunks(MAX_BATCH_READS) {
            let lookups = batch.iter().map(|due| {
                let Candidate { level, table, .. } = self.candidate(due.run, due.table);
                (&*table.file, due.key.bytes(), &counters.levels[level])
            });
            let mut fetched = Fetched::for_lookups(lookups, self.read_at, self.cache_use)?;
            for (lookup, &due) in batch.iter().enumerate() {
                if std::mem::replace(&mut last_table, (due.run, due.table)) != last_table {
                    last = LastBlock::default();
                }
                fetched.prepare(lookup, &mut last);
                let candidate = self.candidate(due.run, due.table);
                match self.in_table(&candidate, due.key, due.answer, counters, &mut last)? {
                    Some(value) => values[due.place] = value,
                    None => missing.push(due),
                }
            }
        }
        Ok(missing)
    }

    #[inline]
    fn candidate(&self, run: usize, table: usize) -> Candidate<'_> {
        let (runs, filters) = (&self.current.tables.version.runs, &self.current.tables.filters);
        Candidate {
            level: runs[run].level,
            table: &runs[run].tables[table],
            filter: &filters[run][table],
        }
    }
}

/// Nothing here waits for an answer, so the cache misses of several probes overlap.
fn ask_run(view: &ReadView<'_>, run: &Run, filters: &[TableFilter], pending: &mut Pending<'_>) {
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
                (at..end).for_each(|at| answers[at] = ask(view, filter, keys[at]));
            }
        }
        at = end;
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
