//! Keeps small work small: merges tiny tables with each other, and not with the large ones below.

use std::ops::Range;
use std::sync::Arc;

use super::job::Compaction;
use super::levels::Targets;
use crate::versions::Version;
use crate::versions::live_table::LiveTable;
use crate::versions::run::{Run, bytes_of};

/// Level 0 is merged within itself if taking it down would rewrite this many times its size.
const MAX_REWRITE_RATIO: u64 = 16;
/// An install lists every table of a level that it changes, at the cost of rewriting this much for each.
const BYTES_PER_LISTED_TABLE: u64 = 256;
/// A table joins a merge only if it is at most this many times the size of the rest. So a byte is
/// rewritten a logarithmic number of times.
const MAX_SIZE_RATIO: u64 = 4;
/// So many tiny neighbours are worth a merge.
const TINY_TABLES_TO_MERGE: usize = 16;

/// Merges the newest runs of level 0 into one, if that is far cheaper than `down`.
pub(super) fn within_level0(
    version: &Version,
    targets: &Targets,
    down: &Compaction,
) -> Option<Compaction> {
    let runs = version.runs_at(0);
    let (bytes, entries) =
        runs.iter().fold((0, 0), |sum, run| (sum.0 + run.bytes(), sum.1 + run.entries()));
    let rewritten: u64 =
        down.inputs.iter().filter(|run| run.level > 0).map(|run| run.bytes()).sum();
    let listed: usize = version.runs_at(down.output_level).iter().map(|run| run.tables.len()).sum();
    let cost = rewritten + listed as u64 * BYTES_PER_LISTED_TABLE;
    if !targets.fits_one_flush(bytes, entries) || cost / MAX_REWRITE_RATIO <= bytes {
        return None;
    }
    let (mut count, mut merged) = (0, 0);
    while let Some(run) = runs.get(count).filter(|run| count < 2 || run.bytes() <= 2 * merged) {
        (count, merged) = (count + 1, merged + run.bytes());
    }
    (count >= 2).then(|| Compaction::in_place(runs[..count].to_vec()))
}

/// Merges a stretch of tiny neighbours in `run`.
pub(super) fn neighbours(run: &Run, targets: &Targets) -> Option<Compaction> {
    let stretches = run.tables.chunk_by(|a, b| targets.is_tiny(a) && targets.is_tiny(b));
    let tables = stretches.into_iter().find_map(|stretch| {
        let span = balanced(stretch, targets.table_bytes);
        (span.len() >= TINY_TABLES_TO_MERGE).then(|| stretch[span].to_vec())
    })?;
    Some(Compaction::in_place(vec![Run::new(run.level, tables)]))
}

/// The first tables that come to `max_bytes`, less those at either end that dwarf the rest.
fn balanced(tables: &[Arc<LiveTable>], max_bytes: u64) -> Range<usize> {
    let mut sum = 0;
    let fits = |table: &&Arc<LiveTable>| {
        sum += table.bytes();
        sum <= max_bytes
    };
    let mut span = 0..tables.iter().take_while(fits).count();
    let mut bytes = bytes_of(&tables[span.clone()]);
    while span.len() >= TINY_TABLES_TO_MERGE {
        let (first, last) = (tables[span.start].bytes(), tables[span.end - 1].bytes());
        let larger = first.max(last);
        if larger <= MAX_SIZE_RATIO * (bytes - larger) {
            break;
        }
        span = if first >= last { span.start + 1..span.end } else { span.start..span.end - 1 };
        bytes -= larger;
    }
    span
}
