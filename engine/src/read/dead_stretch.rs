//! Follows one scan through its dead keys: says when to try a jump, and passes on what it learned.

use std::sync::Arc;

use crate::clock::Millis;
use crate::dead_keys::{DeadKeys, Gap, Waste};
use crate::entry::Sequence;
use crate::key::KeyRange;

/// After this many dead keys or old versions in a row, a seek is cheaper than more steps.
pub(super) const STEPS_BEFORE_SEEKING: usize = 8;
/// A shorter stretch is not worth remembering, unless it extends a gap.
const MIN_KEYS_OF_GAP: usize = 8;
const MIN_KEYS_TO_EXTEND: usize = 3;

pub(super) struct DeadStretch {
    known: Arc<DeadKeys>,
    /// The scan sees all of its keyspace's writes up to this one, at this time.
    sequence: Sequence,
    time: Millis,
    /// A reader with writes of its own keeps its gaps apart, by the last of those writes.
    own: Option<(Arc<DeadKeys>, Sequence)>,
    stretch: Stretch,
    first_key: Vec<u8>,
    skipped: u64,
    waste: Waste,
}

/// The dead keys since the last live one.
#[derive(Default)]
struct Stretch {
    keys: usize,
    /// The count of keys at the last try of a jump, and how often the wait has doubled since.
    tried_at: usize,
    doublings: u32,
    last_gap: Option<Arc<Gap>>,
    is_private: bool,
}

impl DeadStretch {
    pub(super) fn new(
        known: Arc<DeadKeys>,
        sequence: Sequence,
        time: Millis,
        own: Option<(Arc<DeadKeys>, Sequence)>,
    ) -> Self {
        let (stretch, first_key, waste) = Default::default();
        Self { known, sequence, time, own, stretch, first_key, skipped: 0, waste }
    }

    /// Starts a stretch.
    #[inline]
    pub(super) fn reset(&mut self) {
        self.stretch = Stretch::default();
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.stretch.keys == 0 && self.stretch.last_gap.is_none()
    }

    /// The first dead key of the stretch.
    pub(super) fn first_key(&self) -> &[u8] {
        &self.first_key
    }

    #[inline]
    pub(super) fn count_skipped(&mut self, entries: usize) {
        self.skipped += entries as u64;
    }

    /// Notes a dead key. Returns whether it is time to try a jump.
    #[inline]
    pub(super) fn pass(&mut self, key: &[u8]) -> bool {
        let stretch = &mut self.stretch;
        if stretch.keys == 0 {
            key.clone_into(&mut self.first_key);
        }
        stretch.keys += 1;
        let is_due = stretch.keys - stretch.tried_at >= STEPS_BEFORE_SEEKING << stretch.doublings;
        if is_due {
            (stretch.tried_at, stretch.doublings) = (stretch.keys, stretch.doublings + 1);
        }
        is_due
    }

    /// The last jump was worth it, so the next may come soon.
    pub(super) fn note_jump(&mut self) {
        self.stretch.doublings = 0;
    }

    /// Keeps the stretch from becoming a gap.
    pub(super) fn keep_private(&mut self) {
        self.stretch.is_private = true;
    }

    #[inline]
    pub(super) fn gap_at(&mut self, key: &[u8]) -> Option<Arc<Gap>> {
        self.enter(|known, sequence| known.gap_at(key, sequence))
    }

    #[inline]
    pub(super) fn gap_before(&mut self, end: Option<&[u8]>) -> Option<Arc<Gap>> {
        self.enter(|known, sequence| known.gap_before(end, sequence))
    }

    /// Ends a stretch that is not empty. `keys` gives the range in which it found no live key.
    #[cold]
    pub(super) fn finish(&mut self, keys: impl FnOnce(&Self) -> KeyRange) {
        let Stretch { keys: count, last_gap, is_private, .. } = std::mem::take(&mut self.stretch);
        if count == 0 {
            return;
        }
        self.waste.steps += count as u64;
        let least = if last_gap.is_some() { MIN_KEYS_TO_EXTEND } else { MIN_KEYS_OF_GAP };
        if count >= least && !is_private {
            let (keys, time) = (keys(self), self.time);
            match &self.own {
                Some((own, last)) => own.add_gap(Gap { keys, sequence: *last, time }),
                None => {
                    KeyRange::widen(&mut self.waste.keys, &keys.start, keys.end.as_deref());
                    self.known.add_gap(Gap { keys, sequence: self.sequence, time });
                }
            }
        } else if self.waste.steps >= MIN_KEYS_OF_GAP as u64 {
            self.first_key.push(0);
            let key = &self.first_key;
            KeyRange::widen(&mut self.waste.keys, &key[..key.len() - 1], Some(key));
        }
    }

    #[inline]
    fn enter(
        &mut self,
        find: impl Fn(&DeadKeys, Sequence) -> Option<Arc<Gap>>,
    ) -> Option<Arc<Gap>> {
        let own = self.own.as_ref().and_then(|(own, last)| find(own, *last));
        let gap =
            own.or_else(|| find(&self.known, self.sequence)).filter(|it| it.time <= self.time)?;
        let last = self.stretch.last_gap.replace(gap.clone());
        if last.is_none_or(|last| !Arc::ptr_eq(&last, &gap)) {
            self.note_jump();
        }
        Some(gap)
    }
}

impl Drop for DeadStretch {
    fn drop(&mut self) {
        if self.skipped > 0 {
            self.known.add_totals(self.skipped, &self.waste);
        }
    }
}
