//! Samples the scans that found a table empty, for the store to learn shapes from.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Arc, OnceLock};

use fusekv_filter::internals::EmptyScan;
use parking_lot::Mutex;

/// A sample is complete at this many scans, or with this many bytes of keys.
const SAMPLE_SCANS: usize = 512;
const SAMPLE_BYTES: usize = 96 << 10;
/// So many keyspaces of a store gather a sample at one time, which bounds the memory of all.
const MAX_SAMPLES: usize = 4;
/// A sample that grows by fewer scans between two reviews makes way for busier keyspaces.
const MIN_GROWTH: usize = 32;
/// While nothing new is learned, the sampled share of the scans halves up to this many times.
const MAX_HALVINGS: u32 = 6;

/// What the samplers of one store share.
pub(crate) struct Sampling {
    is_enabled: bool,
    samples: AtomicUsize,
    /// The scans for which no sample could be begun.
    refused: AtomicUsize,
    waker: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Sampling {
    pub(crate) fn new(is_enabled: bool) -> Arc<Self> {
        Arc::new(Self { is_enabled, samples: 0.into(), refused: 0.into(), waker: OnceLock::new() })
    }

    /// From now on `wake` is called when a sample is complete or a filter is due.
    pub(crate) fn set_waker(&self, wake: impl Fn() + Send + Sync + 'static) {
        self.waker.get_or_init(|| Box::new(wake));
    }
}

/// One keyspace's sampler.
pub(crate) struct ScanSampler {
    sampling: Arc<Sampling>,
    /// One scan in two to this power is sampled. At [`PAUSED`], none is.
    halvings: AtomicU32,
    state: Mutex<State>,
}

const PAUSED: u32 = u32::MAX;

#[derive(Default)]
struct State {
    is_on: bool,
    halvings: u32,
    sample: Option<Sample>,
}

/// Counts toward [`MAX_SAMPLES`] until it is dropped.
struct Sample {
    sampling: Arc<Sampling>,
    scans: Vec<EmptyScan>,
    bytes: usize,
    /// Its length and the store's refused scans, at the last review.
    reviewed: (usize, usize),
}

impl Sample {
    fn is_complete(&self) -> bool {
        self.scans.len() >= SAMPLE_SCANS || self.bytes >= SAMPLE_BYTES
    }

    /// Whether it has grown slowly since the last call, while more scans of others were refused.
    fn is_in_the_way(&mut self) -> bool {
        let now = (self.scans.len(), self.sampling.refused.load(Relaxed));
        let (len, refused) = std::mem::replace(&mut self.reviewed, now);
        now.0 - len < MIN_GROWTH.min(now.1.wrapping_sub(refused))
    }
}

impl Drop for Sample {
    fn drop(&mut self) {
        self.sampling.samples.fetch_sub(1, Relaxed);
    }
}

impl ScanSampler {
    pub(super) fn new(sampling: Arc<Sampling>) -> Arc<Self> {
        Arc::new(Self { sampling, halvings: PAUSED.into(), state: Mutex::default() })
    }

    /// Whether the store was opened with scan filters.
    pub(super) fn is_enabled(&self) -> bool {
        self.sampling.is_enabled
    }

    pub(super) fn switch(&self, is_on: bool) {
        self.update(|state| {
            state.is_on = is_on && self.is_enabled();
            state.sample.take_if(|_| !state.is_on);
        });
    }

    /// Whether to [`add`](Self::add) a thread's empty scan of this `number`.
    #[inline]
    pub(crate) fn wants(&self, number: u64) -> bool {
        // Every n-th would always be of the same run, in a tree of two or four.
        let scrambled = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        scrambled.leading_zeros() >= self.halvings.load(Relaxed)
    }

    /// `bytes` is the length of the keys that `scan` holds.
    pub(crate) fn add(&self, scan: EmptyScan, bytes: usize) {
        let is_complete = self.update(|state| {
            let take = |count| (count < MAX_SAMPLES).then_some(count + 1);
            if state.is_on && state.sample.is_none() {
                let sampling = self.sampling.clone();
                if sampling.samples.fetch_update(Relaxed, Relaxed, take).is_ok() {
                    let reviewed = (0, sampling.refused.load(Relaxed));
                    state.sample = Some(Sample { sampling, scans: Vec::new(), bytes: 0, reviewed });
                } else {
                    sampling.refused.fetch_add(1, Relaxed);
                }
            }
            state.sample.as_mut().filter(|sample| !sample.is_complete()).is_some_and(|sample| {
                sample.scans.push(scan);
                sample.bytes += bytes;
                sample.is_complete()
            })
        });
        if is_complete {
            self.wake();
        }
    }

    /// The sample, if it is complete. One that has stalled makes way for another keyspace's.
    pub(crate) fn take(&self) -> Option<Vec<EmptyScan>> {
        self.update(|state| {
            let complete = state.sample.take_if(|sample| sample.is_complete());
            state.sample.take_if(Sample::is_in_the_way);
            complete.map(|mut sample| std::mem::take(&mut sample.scans))
        })
    }

    /// Samples every scan after one that showed something new, and else half as many as before.
    pub(crate) fn pace(&self, has_learned: bool) {
        self.update(|state| {
            state.halvings = if has_learned { 0 } else { MAX_HALVINGS.min(state.halvings + 1) };
        });
    }

    pub(crate) fn wake(&self) {
        self.sampling.waker.get().inspect(|wake| wake());
    }

    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let outcome = change(&mut state);
        let is_paused = !state.is_on || state.sample.as_ref().is_some_and(Sample::is_complete);
        self.halvings.store(if is_paused { PAUSED } else { state.halvings }, Relaxed);
        outcome
    }
}
