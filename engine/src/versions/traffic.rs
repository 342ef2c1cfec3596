//! How often lookups of absent keys reach each table, as counted.

use parking_lot::Mutex;

use crate::counters::{Counter, STRIPES};

/// The shape counts for as much as this many observed probes of a table.
const PRIOR_PROBES: f64 = 16.0;
/// Observations lose half their weight after this many misses, plus some for each table. Time does
/// not age them, so an idle store keeps what it has learned.
const HALF_LIFE_MISSES: f64 = 10_000.0;
const HALF_LIFE_MISSES_PER_TABLE: f64 = 1_000.0;
/// However many the misses, observations keep this share of their weight from one look to the next.
/// Otherwise traffic that alternates between two ranges would be chased and never caught.
const MIN_RETAINED_WEIGHT: f64 = 0.85;

/// One table's counts. Threads count in separate cache lines, so that they do not slow each other.
#[derive(Default)]
pub(crate) struct Traffic {
    pub(crate) stripes: [Stripe; STRIPES],
    recent: Mutex<Recent>,
}

#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Stripe {
    pub(crate) absent_probes: Counter,
    pub(crate) prefix_probes: Counter,
    pub(crate) false_positives: Counter,
    /// In units of [`RATE_UNIT`](crate::counters::RATE_UNIT).
    pub(crate) expected_false_positives: Counter,
}

#[derive(Default, Clone, Copy)]
struct Recent {
    /// The count at the last observation.
    seen: u64,
    /// The count when memory was last divided.
    divided: u64,
    probes: f64,
    /// The misses of the whole store while the table lived, aged as `probes` is.
    exposure: f64,
}

impl Traffic {
    pub(crate) fn sum(&self, counter: impl Fn(&Stripe) -> &Counter) -> u64 {
        self.stripes.iter().map(|stripe| counter(stripe).get()).sum()
    }

    /// The probes since the last call.
    pub(crate) fn take_probes(&self) -> u64 {
        let probes = self.probes();
        probes.saturating_sub(std::mem::replace(&mut self.recent.lock().divided, probes))
    }

    fn probes(&self) -> u64 {
        self.sum(|stripe| &stripe.absent_probes) + self.sum(|stripe| &stripe.prefix_probes)
    }
}

/// One filter's traffic, and the probes to plan for.
pub(crate) struct Estimate<'a> {
    pub(crate) traffic: &'a Traffic,
    pub(crate) is_for_scans: bool,
    pub(crate) probes: f64,
}

/// Takes in the probes since the last call, and moves each guess toward what was observed. The
/// guesses may have any scale. One miss probes about `runs` tables.
pub(crate) fn refine(filters: &mut [Estimate<'_>], runs: usize) {
    let fresh: Vec<_> = (filters.iter())
        .map(|Estimate { traffic, .. }| {
            let (probes, mut recent) = (traffic.probes(), traffic.recent.lock());
            probes.saturating_sub(std::mem::replace(&mut recent.seen, probes)) as f64
        })
        .collect();
    let misses = fresh.iter().sum::<f64>() / runs.max(1) as f64;
    let half_life = HALF_LIFE_MISSES + HALF_LIFE_MISSES_PER_TABLE * filters.len() as f64;
    let decay = (-misses / half_life).exp2().max(MIN_RETAINED_WEIGHT);

    // For gets, and for scans.
    let (mut observed, mut guessed) = ([0.0; 2], [0.0; 2]);
    for (filter, fresh) in filters.iter().zip(fresh) {
        let mut recent = filter.traffic.recent.lock();
        recent.probes = recent.probes * decay + fresh;
        recent.exposure = recent.exposure * decay + misses;
        observed[usize::from(filter.is_for_scans)] += recent.probes;
        guessed[usize::from(filter.is_for_scans)] += recent.exposure * filter.probes;
    }
    let scale = observed.iter().sum::<f64>() / guessed.iter().sum::<f64>();
    if !scale.is_normal() {
        return;
    }
    let correction = |observed, expected| (observed + PRIOR_PROBES) / (expected + PRIOR_PROBES);
    for filter in filters {
        // All tables together show the mix of gets and scans long before any one of them does.
        let kind = usize::from(filter.is_for_scans);
        filter.probes *= correction(observed[kind], guessed[kind] * scale);
        let recent = *filter.traffic.recent.lock();
        filter.probes *= correction(recent.probes, recent.exposure * filter.probes * scale);
    }
}
