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

/// Takes in the probes since the last call, and moves each table's guess toward what was observed.
/// The guesses may have any scale. One miss probes about `runs` tables.
pub(crate) fn refine(tables: &mut [(&Traffic, f64)], runs: usize) {
    let fresh: Vec<_> = (tables.iter())
        .map(|(traffic, _)| {
            let (probes, mut recent) = (traffic.probes(), traffic.recent.lock());
            probes.saturating_sub(std::mem::replace(&mut recent.seen, probes)) as f64
        })
        .collect();
    let misses = fresh.iter().sum::<f64>() / runs.max(1) as f64;
    let half_life = HALF_LIFE_MISSES + HALF_LIFE_MISSES_PER_TABLE * tables.len() as f64;
    let decay = (-misses / half_life).exp2().max(MIN_RETAINED_WEIGHT);

    let (mut observed, mut guessed) = (0.0, 0.0);
    for ((traffic, guess), fresh) in tables.iter().zip(fresh) {
        let mut recent = traffic.recent.lock();
        recent.probes = recent.probes * decay + fresh;
        recent.exposure = recent.exposure * decay + misses;
        observed += recent.probes;
        guessed += recent.exposure * guess;
    }
    if observed <= 0.0 || guessed <= 0.0 {
        return;
    }
    for (traffic, guess) in tables {
        let recent = *traffic.recent.lock();
        let expected = recent.exposure * *guess * observed / guessed;
        *guess *= (recent.probes + PRIOR_PROBES) / (expected + PRIOR_PROBES);
    }
}
