//! The tables that a point read may have to ask, their filters' answers, and the counts of both.

use fusekv_filter::{Filter, HashedKey};

use super::view::ReadView;
use crate::counters::ThreadCounters;
use crate::error::Result;
use crate::prefix::prefix_to_probe;
use crate::table::filter_block::may_contain;
use crate::table::{LastBlock, Lookup};
use crate::versions::live_table::LiveTable;
use crate::versions::super_version::TableFilter;

/// A table whose key range holds the key that is sought.
#[derive(Clone, Copy)]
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

/// Newest first.
#[inline]
pub(super) fn candidates<'a>(
    view: &ReadView<'a>,
    key: &[u8],
) -> impl Iterator<Item = Candidate<'a>> {
    (0..view.current.tables.filters.len()).filter_map(move |run| candidate_in(view, run, key))
}

#[inline(always)]
pub(super) fn candidate_in<'a>(
    view: &ReadView<'a>,
    run: usize,
    key: &[u8],
) -> Option<Candidate<'a>> {
    let tables = &*view.current.tables;
    let (run, filters) = (&tables.version.runs[run], &tables.filters[run]);
    let index = run.table_for(key)?;
    Some(Candidate { level: run.level, table: &run.tables[index], filter: &filters[index] })
}

#[inline]
pub(super) fn ask(view: &ReadView<'_>, table: &TableFilter, key: HashedKey<'_>) -> Answer {
    match table.filter.as_deref() {
        Some(filter) if table.scope.whole_keys => Answer::from(may_contain(filter, key)),
        Some(filter) if table.scope.prefixes => ask_prefix(view, filter, key.bytes()),
        _ => Answer::NotAsked,
    }
}

fn ask_prefix(view: &ReadView<'_>, filter: &dyn Filter, key: &[u8]) -> Answer {
    let extractor = view.current.tables.extractor.as_deref();
    let prefix = extractor.and_then(|extractor| prefix_to_probe(extractor, key));
    prefix.map_or(Answer::NotAsked, |prefix| may_contain(filter, HashedKey::new(prefix)).into())
}

impl From<bool> for Answer {
    #[inline]
    fn from(may_contain: bool) -> Self {
        if may_contain { Self::Maybe } else { Self::Absent }
    }
}

impl Candidate<'_> {
    /// Reads the table, whose filter has given `answer`.
    #[inline]
    pub(super) fn look_up(
        &self,
        view: &ReadView<'_>,
        key: &[u8],
        answer: Answer,
        counters: &ThreadCounters,
        last: &mut LastBlock,
    ) -> Result<Lookup> {
        let level = &counters.levels[self.level];
        let found = self.table.file.lookup(key, view.read_at, view.cache_use, level, last)?;
        if matches!(found, Lookup::Absent) {
            self.count_absent(answer, counters);
        } else if answer == Answer::Maybe {
            level.true_positives.add(1);
        }
        Ok(found)
    }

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
