//! Many point reads at once: each key is hashed once, each filter is asked about a batch, and
//! each block is read once.

use bytes::Bytes;
use fusekv_filter::HashedKey;

use super::read::{Answer, Candidate, Read};
use super::tree::TableFilter;
use crate::error::{Result, catch_panic};
use crate::key::compare;
use crate::table::LastBlock;

/// Fewer keys than this do not repay a batch's setup.
const MIN_BATCH: usize = 4;

impl Read<'_> {
    pub(crate) fn multi_get(
        &self,
        keys: &mut dyn ExactSizeIterator<Item = &[u8]>,
    ) -> Result<Vec<Option<Bytes>>> {
        let counters = self.counters.local();
        counters.lookups.add(keys.len() as u64);
        let mut values = vec![None; keys.len()];
        let mut pending = Vec::with_capacity(keys.len());
        for (place, key) in keys.map(HashedKey::new).enumerate() {
            match self.in_memtables(key) {
                Some(value) => values[place] = value,
                None => pending.push((key, place)),
            }
        }
        pending.sort_unstable_by(|a, b| compare(a.0.bytes(), b.0.bytes()));
        let (mut keys, mut places): (Vec<_>, Vec<_>) = pending.into_iter().unzip();
        let mut passes = vec![true; keys.len()];

        let tables = &*self.view.tables;
        for (run, filters) in tables.version.runs.iter().zip(&tables.filters) {
            // Keys that are still sought move to the front, in order.
            let (mut next, mut kept) = (0, 0);
            while let Some(first) = keys.get(next) {
                let Some(index) = run.table_for(first.bytes()) else {
                    (keys[kept], places[kept]) = (keys[next], places[next]);
                    (next, kept) = (next + 1, kept + 1);
                    continue;
                };
                let candidate = Candidate {
                    level: run.level,
                    table: &run.tables[index],
                    filter: &filters[index],
                };
                let is_within =
                    |key: &&HashedKey<'_>| compare(key.bytes(), candidate.table.largest()).is_le();
                let group = next..next + 1 + keys[next + 1..].iter().take_while(is_within).count();
                let is_answered =
                    ask_batch(candidate.filter, &keys[group.clone()], &mut passes[group.clone()]);
                let (mut last, mut negatives) = (LastBlock::default(), 0);
                for at in group.clone() {
                    let answer = if is_answered {
                        passes[at].into()
                    } else {
                        self.ask(candidate.filter, keys[at])
                    };
                    if answer == Answer::Absent {
                        negatives += 1;
                    } else if let Some(value) =
                        self.in_table(&candidate, keys[at].bytes(), answer, counters, &mut last)?
                    {
                        values[places[at]] = value;
                        continue;
                    }
                    (keys[kept], places[kept]) = (keys[at], places[at]);
                    kept += 1;
                }
                candidate.count_absent(Answer::Absent, negatives, counters);
                next = group.end;
            }
            keys.truncate(kept);
        }
        Ok(values)
    }
}

/// Returns whether `passes` holds the filter's answers.
fn ask_batch(table: &TableFilter, keys: &[HashedKey<'_>], passes: &mut [bool]) -> bool {
    let filter =
        table.filter.as_deref().filter(|_| table.scope.whole_keys && keys.len() >= MIN_BATCH);
    filter.is_some_and(|filter| catch_panic(|| filter.may_contain_batch(keys, passes)).is_ok())
}
