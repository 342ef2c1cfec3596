//! What scans have learned of a keyspace's dead keys, so that later scans need not walk them again.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::{Mutex, RwLock};

use crate::clock::Millis;
use crate::entry::Sequence;
use crate::key::KeyRange;

const MAX_GAPS: usize = 1024;
/// For the bounds of all gaps together.
const MAX_KEY_BYTES: usize = 256 << 10;

/// No key in this range had a value after the write at `sequence`, from `time` on. Later writes
/// leave that true, so nothing ever has to invalidate a gap.
#[derive(Debug, Clone)]
pub(crate) struct Gap {
    pub(crate) keys: KeyRange,
    pub(crate) sequence: Sequence,
    pub(crate) time: Millis,
}

/// Steps over dead entries, and the keys among which they were taken.
#[derive(Debug, Default, Clone)]
pub(crate) struct Waste {
    pub(crate) steps: u64,
    pub(crate) keys: Option<KeyRange>,
}

#[derive(Default)]
pub(crate) struct DeadKeys {
    has_gaps: AtomicBool,
    gaps: RwLock<Gaps>,
    skipped: AtomicU64,
    /// Since it was last taken.
    waste: Mutex<Waste>,
}

#[derive(Default)]
struct Gaps {
    /// Disjoint, by their starts.
    by_start: BTreeMap<Vec<u8>, Arc<Gap>>,
    key_bytes: usize,
}

impl DeadKeys {
    /// The gap that holds `key`.
    #[inline]
    pub(crate) fn gap_at(&self, key: &[u8]) -> Option<Arc<Gap>> {
        let gaps = self.has_gaps.load(Relaxed).then(|| self.gaps.read())?;
        let (_, gap) = gaps.by_start.range::<[u8], _>((Unbounded, Included(key))).next_back()?;
        gap.keys.ends_after(key).then(|| gap.clone())
    }

    /// The gap that holds the keys just before `end`.
    #[inline]
    pub(crate) fn gap_before(&self, end: Option<&[u8]>) -> Option<Arc<Gap>> {
        let gaps = self.has_gaps.load(Relaxed).then(|| self.gaps.read())?;
        let gap = gaps.starting_before(end).next()?;
        let reaches = gap.keys.end.as_deref().is_none_or(|own| end.is_some_and(|end| end <= own));
        reaches.then(|| gap.clone())
    }

    /// `new` replaces what it overlaps, unless some of that is newer.
    pub(crate) fn add_gap(&self, new: Gap) {
        let mut gaps = self.gaps.write();
        let overlaps = |old: &&Arc<Gap>| old.keys.ends_after(&new.keys.start);
        let overlapped: Vec<_> =
            gaps.starting_before(new.keys.end.as_deref()).take_while(overlaps).cloned().collect();
        if overlapped.iter().any(|old| old.sequence > new.sequence) {
            return;
        }
        for old in overlapped {
            gaps.remove(&old.keys.start);
            if old.keys.start < new.keys.start {
                let keys =
                    KeyRange { start: old.keys.start.clone(), end: Some(new.keys.start.clone()) };
                gaps.insert(Gap { keys, ..*old });
            }
            if let Some(start) = new.keys.end.as_ref().filter(|end| old.keys.ends_after(end)) {
                gaps.insert(Gap {
                    keys: KeyRange { start: start.clone(), end: old.keys.end.clone() },
                    ..*old
                });
            }
        }
        // The gap before goes first: where scans take turns in key order, it is needed last.
        while gaps.by_start.len() >= MAX_GAPS || gaps.key_bytes > MAX_KEY_BYTES {
            let before = gaps
                .starting_before(Some(&new.keys.start))
                .chain(gaps.starting_before(None))
                .next();
            let Some(evicted) = before.cloned() else { break };
            gaps.remove(&evicted.keys.start);
        }
        gaps.insert(new);
        self.has_gaps.store(true, Relaxed);
    }

    /// Takes the totals of a scan that has ended.
    pub(crate) fn add_totals(&self, skipped: u64, waste: &Waste) {
        self.skipped.fetch_add(skipped, Relaxed);
        if let Some(keys) = &waste.keys {
            let mut total = self.waste.lock();
            total.steps += waste.steps;
            KeyRange::widen(&mut total.keys, &keys.start, keys.end.as_deref());
        }
    }

    /// All the entries that scans have stepped over.
    pub(crate) fn skipped(&self) -> u64 {
        self.skipped.load(Relaxed)
    }

    /// The keys among which steps were wasted, if those steps `are_enough`. Counting starts anew.
    pub(crate) fn take_waste(
        &self,
        are_enough: impl FnOnce(u64, &KeyRange) -> bool,
    ) -> Option<KeyRange> {
        let Waste { steps, keys } = self.waste.lock().clone();
        keys.filter(|keys| are_enough(steps, keys))
            .inspect(|_| *self.waste.lock() = Waste::default())
    }
}

impl Gaps {
    /// Last first.
    fn starting_before(&self, end: Option<&[u8]>) -> impl Iterator<Item = &Arc<Gap>> + use<'_> {
        self.by_start
            .range::<[u8], _>((Unbounded, end.map_or(Unbounded, Excluded)))
            .rev()
            .map(|it| it.1)
    }

    fn insert(&mut self, gap: Gap) {
        self.key_bytes += gap.key_bytes();
        self.by_start.insert(gap.keys.start.clone(), Arc::new(gap));
    }

    fn remove(&mut self, start: &[u8]) {
        self.key_bytes -= self.by_start.remove(start).map_or(0, |gap| gap.key_bytes());
    }
}

impl Gap {
    fn key_bytes(&self) -> usize {
        2 * self.keys.start.len() + self.keys.end.as_ref().map_or(0, Vec::len)
    }
}
