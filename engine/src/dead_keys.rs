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
const MAX_BOUNDS_BYTES: usize = 256 << 10;
/// Replaced gaps are kept for older readers: at most this many, a few times older each.
const MAX_EARLIER_GAPS: usize = 12;
const AGE_RATIO: u64 = 8;

/// No key in this range had a value after the write at `sequence`, from `time` on. Later writes
/// leave that true, so only a compaction filter ends a gap's use.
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
    skipped: Arc<AtomicU64>,
    /// Since it was last taken.
    waste: Mutex<Waste>,
}

#[derive(Default)]
struct Gaps {
    /// Disjoint, by their starts.
    by_start: BTreeMap<Vec<u8>, Generations>,
    key_bytes: usize,
}

/// A gap, and older ones of about the same keys.
struct Generations {
    latest: Arc<Gap>,
    /// Those that it has replaced, oldest first.
    earlier: Vec<Arc<Gap>>,
    /// The last that an older reader has found.
    late: Option<Arc<Gap>>,
}

impl DeadKeys {
    /// A copy with no gaps, for after a compaction filter has dropped keys that older readers see.
    pub(crate) fn without_gaps(&self) -> Self {
        Self { skipped: self.skipped.clone(), ..Self::default() }
    }

    /// The newest gap that holds `key`, for a reader at `sequence`.
    #[inline]
    pub(crate) fn gap_at(&self, key: &[u8], sequence: Sequence) -> Option<Arc<Gap>> {
        let gaps = self.has_gaps.load(Relaxed).then(|| self.gaps.read())?;
        let (_, found) = gaps.by_start.range::<[u8], _>((Unbounded, Included(key))).next_back()?;
        found.newest(sequence, |keys| *keys.start <= *key && keys.ends_after(key))
    }

    /// The same for the keys just before `end`.
    #[inline]
    pub(crate) fn gap_before(&self, end: Option<&[u8]>, sequence: Sequence) -> Option<Arc<Gap>> {
        let gaps = self.has_gaps.load(Relaxed).then(|| self.gaps.read())?;
        let found = gaps.starting_before(end).next()?;
        found.newest(sequence, |keys| {
            end.is_none_or(|end| *keys.start < *end)
                && keys.end.as_deref().is_none_or(|own| end.is_some_and(|end| end <= own))
        })
    }

    /// `new` replaces what it overlaps, unless some of that is newer.
    pub(crate) fn add_gap(&self, new: Gap) {
        let mut gaps = self.gaps.write();
        let before = gaps.starting_before(new.keys.end.as_deref()).map(|it| &it.latest);
        let overlapped: Vec<_> =
            before.take_while(|old| old.keys.ends_after(&new.keys.start)).cloned().collect();
        if let Some(newer) = overlapped.iter().rfind(|old| old.sequence > new.sequence) {
            if let Some(known) = gaps.remove(&newer.keys.start) {
                gaps.insert(Generations { late: Some(Arc::new(new)), ..known });
            }
            return;
        }
        let mut replaced = None;
        for old in overlapped {
            let removed = gaps.remove(&old.keys.start);
            replaced = replaced.into_iter().chain(removed).max_by_key(|it| it.earlier.len());
            if old.keys.start < new.keys.start {
                let keys =
                    KeyRange { start: old.keys.start.clone(), end: Some(new.keys.start.clone()) };
                gaps.insert(Generations::new(Gap { keys, ..*old }));
            }
            if let Some(start) = new.keys.end.as_ref().filter(|end| old.keys.ends_after(end)) {
                let keys = KeyRange { start: start.clone(), end: old.keys.end.clone() };
                gaps.insert(Generations::new(Gap { keys, ..*old }));
            }
        }
        // The gap before goes first: where scans take turns in key order, it is needed last.
        while gaps.by_start.len() >= MAX_GAPS || gaps.key_bytes > MAX_BOUNDS_BYTES {
            let before = gaps
                .starting_before(Some(&new.keys.start))
                .chain(gaps.starting_before(None))
                .next();
            let Some(evicted) = before.map(|it| it.latest.clone()) else { break };
            gaps.remove(&evicted.keys.start);
        }
        gaps.insert(match replaced {
            Some(replaced) => replaced.followed_by(new),
            None => Generations::new(new),
        });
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
    fn starting_before(&self, end: Option<&[u8]>) -> impl Iterator<Item = &Generations> + use<'_> {
        self.by_start
            .range::<[u8], _>((Unbounded, end.map_or(Unbounded, Excluded)))
            .rev()
            .map(|it| it.1)
    }

    fn insert(&mut self, gaps: Generations) {
        self.key_bytes += gaps.key_bytes();
        self.by_start.insert(gaps.latest.keys.start.clone(), gaps);
    }

    fn remove(&mut self, start: &[u8]) -> Option<Generations> {
        self.by_start.remove(start).inspect(|gaps| self.key_bytes -= gaps.key_bytes())
    }
}

impl Generations {
    fn new(gap: Gap) -> Self {
        Self { latest: Arc::new(gap), earlier: Vec::new(), late: None }
    }

    fn all(&self) -> impl Iterator<Item = &Arc<Gap>> {
        self.earlier.iter().chain(&self.late).chain([&self.latest])
    }

    #[inline]
    fn newest(&self, sequence: Sequence, fits: impl Fn(&KeyRange) -> bool) -> Option<Arc<Gap>> {
        if self.latest.sequence <= sequence {
            return fits(&self.latest.keys).then(|| self.latest.clone());
        }
        let usable = self.all().filter(|gap| gap.sequence <= sequence && fits(&gap.keys));
        usable.max_by_key(|gap| gap.sequence).cloned()
    }

    /// Thins out the earlier gaps, so that a reader finds one that is not many times its own age.
    fn followed_by(self, new: Gap) -> Self {
        let Self { latest, mut earlier, late } = self;
        earlier.push(latest);
        let age = |gap: &Gap| new.sequence - gap.sequence;
        let are_close = |three: &[Arc<Gap>]| age(&three[0]) / AGE_RATIO <= age(&three[2]);
        if let Some(first) = earlier.windows(3).position(are_close) {
            earlier.remove(first + 1);
        }
        earlier.drain(..earlier.len().saturating_sub(MAX_EARLIER_GAPS));
        Self { latest: Arc::new(new), earlier, late }
    }

    fn key_bytes(&self) -> usize {
        self.all().map(|gap| gap.key_bytes()).sum()
    }
}

impl Gap {
    fn key_bytes(&self) -> usize {
        2 * self.keys.start.len() + self.keys.end.as_ref().map_or(0, Vec::len)
    }
}
