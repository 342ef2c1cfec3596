//! Estimates how many bytes of the tables a compaction would free, and where they are.
//!
//! Counts of tombstones cannot tell: one may free ten bytes or ten megabytes, in any level. So this
//! samples entries in proportion to the bytes that they take, and looks each one up.

use std::collections::HashMap;
use std::sync::Arc;

use super::sample::{Fate, Present, Sample};
use crate::env::Env;
use crate::error::Result;
use crate::key::{KeyRange, successor};
use crate::read::ReadView;
use crate::table::file::CacheUse;
use crate::versions::live_table::LiveTable;
use crate::versions::run::{Run, range_of};
use crate::versions::super_version::SuperVersion;
use crate::versions::tree::Tree;

/// From this many to twice as many, over the whole store. A share of a fifth then comes out within
/// two points, and mostly within one.
const MIN_SAMPLES: u64 = 512;
const MIN_STRIDE_BYTES: u64 = 256;
/// Adjacent samples are judged together, and compacted together.
const SAMPLES_PER_SEGMENT: usize = 16;

/// Keeps its samples for as long as their tables live.
#[derive(Default)]
pub(crate) struct Survey {
    /// By table number and offset.
    samples: HashMap<(u64, u64), Sample>,
    draw: u64,
}

/// What a survey found, in samples.
#[derive(Default)]
pub(crate) struct Garbage {
    total: Tally,
    segments: Vec<(Arc<Tree>, KeyRange, Tally)>,
}

#[derive(Default, Clone, Copy)]
struct Tally {
    all: usize,
    held: usize,
    overwritten: usize,
    removed: usize,
}

impl Survey {
    /// Takes other samples from now on. Those that steered a compaction cannot also judge it.
    pub(crate) fn redraw(&mut self) {
        self.samples.clear();
        self.draw += 1;
    }

    pub(crate) fn run(&mut self, env: &Env, trees: &[Arc<Tree>]) -> Result<Garbage> {
        let bytes: u64 = trees.iter().map(|tree| tree.version().bytes()).sum();
        let stride = 1 << (bytes / MIN_SAMPLES).max(MIN_STRIDE_BYTES).ilog2();
        let (mut earlier, mut garbage) = (std::mem::take(&mut self.samples), Garbage::default());
        let snapshots = &env.snapshots().live();
        for tree in trees {
            let current = tree.current().clone();
            let moment = env.snapshots().present(env.clock());
            let view = ReadView {
                now: moment.time.unwrap_or(0),
                cache_use: CacheUse::Bypass,
                ..ReadView::internal(tree, &current, moment.sequence)
            };
            let (present, mut fates) =
                (Present { view, range_deletes: current.range_deletes(), snapshots }, Vec::new());
            let runs = &current.tables.version.runs;
            for (index, run) in runs.iter().enumerate() {
                for table in &run.tables {
                    // One in each stride, at random: a fixed step could fall in with the entries'.
                    let offsets = (0..table.bytes().div_ceil(stride)).map(|index| {
                        let seed = [table.number, self.draw, index].map(u64::to_le_bytes);
                        index * stride + fusekv_filter::hash_key(seed.as_flattened()) % stride
                    });
                    let offsets = offsets.filter(|&offset| offset < table.bytes());
                    if offsets.clone().next().is_none()
                        || is_all_live(table, &runs[..index], &current)
                    {
                        garbage.total.all += offsets.count();
                        continue;
                    }
                    for offset in offsets {
                        let known = earlier.remove(&(table.number, offset));
                        let mut sample = known.map_or_else(|| Sample::read(table, offset), Ok)?;
                        fates.push((sample.key.clone(), sample.fate(table, &present)?));
                        self.samples.insert((table.number, offset), sample);
                    }
                }
            }
            garbage.add_keyspace(tree, fates);
        }
        Ok(garbage)
    }
}

impl Garbage {
    /// The share of all table bytes that no reader needs.
    pub(crate) fn dead_share(&self) -> f64 {
        self.total.share(self.total.overwritten + self.total.removed)
    }

    /// The same, with what only snapshots need. It leaves one sample's worth, to stay below 1.
    pub(crate) fn obsolete_share(&self) -> f64 {
        let Tally { all, held, overwritten, removed } = self.total;
        self.total.share((held + overwritten + removed).min(all.saturating_sub(1)))
    }

    /// For each keyspace, the ranges in which at least this share is dead. Without `overwritten`,
    /// values that a newer one has replaced do not count.
    pub(crate) fn ranges(&self, share: f64, overwritten: bool) -> Vec<(Arc<Tree>, Vec<KeyRange>)> {
        let mut found = Vec::<(Arc<Tree>, Vec<KeyRange>)>::new();
        for (tree, keys, tally) in &self.segments {
            if tally.share(tally.removed + if overwritten { tally.overwritten } else { 0 }) < share
            {
                continue;
            }
            match found.last_mut().filter(|(last, _)| Arc::ptr_eq(last, tree)) {
                None => found.push((tree.clone(), vec![keys.clone()])),
                Some((_, ranges)) => match ranges.last_mut().filter(|last| last.overlaps(keys)) {
                    Some(last) => last.end.clone_from(&keys.end),
                    None => ranges.push(keys.clone()),
                },
            }
        }
        found
    }

    /// Each segment reaches to the samples of its neighbours.
    fn add_keyspace(&mut self, tree: &Arc<Tree>, mut fates: Vec<(Vec<u8>, Fate)>) {
        fates.sort_by(|a, b| a.0.cmp(&b.0));
        for (first, segment) in
            (0usize..).step_by(SAMPLES_PER_SEGMENT).zip(fates.chunks(SAMPLES_PER_SEGMENT))
        {
            let start = first.checked_sub(1).map_or(Vec::new(), |before| fates[before].0.clone());
            let end = fates.get(first + segment.len()).map(|(key, _)| successor(key));
            let mut tally = Tally::default();
            for (_, fate) in segment {
                tally.add(*fate);
                self.total.add(*fate);
            }
            self.segments.push((tree.clone(), KeyRange { start, end }, tally));
        }
    }
}

impl Tally {
    fn add(&mut self, fate: Fate) {
        self.all += 1;
        self.held += usize::from(fate == Fate::Held);
        self.overwritten += usize::from(fate == Fate::Overwritten);
        self.removed += usize::from(fate == Fate::Removed);
    }

    fn share(&self, count: usize) -> f64 {
        count as f64 / self.all.max(1) as f64
    }
}

/// Whether that is plain without a read.
fn is_all_live(table: &Arc<LiveTable>, newer: &[Arc<Run>], current: &SuperVersion) -> bool {
    let (properties, range) = (table.properties(), range_of([table]));
    properties.tombstones == 0
        && properties.stamps.expiring == 0
        && !table.may_hold_old_versions()
        && current.tables.version.range_deletes.newest() <= table.purged
        && current.memtables().all(|memtable| memtable.is_empty())
        && newer.iter().all(|run| run.span(&range).is_empty())
}
