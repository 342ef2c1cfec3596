//! Estimates a cache's misses at every size, from the reuse distances of a sample of its keys.
//!
//! An access hits in an LRU cache that is larger than the distinct bytes used since the key's last
//! access. Sampling keys by hash keeps those distances (SHARDS: Waldspurger et al., FAST 2015). Here
//! a key is sampled in proportion to its size, so every sampled key stands for the same bytes, and
//! the sample has a fixed size whatever is stored.

use parking_lot::Mutex;

use super::Curve;

/// Distances are counted in this many steps up to the largest size of the cache.
const BINS: usize = 64;
const WAYS: usize = 8;
/// Accesses lose half their weight after this many newer samples. A cache with little traffic
/// thus remembers for long enough to tell a gain from noise.
const HALF_LIFE_SAMPLES: f64 = 4096.0;
/// However many the samples, accesses keep this share of their weight from one look to the next.
const MIN_RETAINED_WEIGHT: f64 = 0.75;
/// The average cost of a miss counts for as much as this share of a bin's accesses.
const PRIOR_SHARE: f64 = 0.02;

pub(super) struct ReuseSampler {
    /// The bytes that one sampled key stands for. Zero if nothing is sampled.
    unit_bytes: u64,
    state: Mutex<State>,
}

struct State {
    stack: Stack,
    /// The last bin holds first accesses, and those beyond the largest size.
    fresh: [Bin; BINS + 1],
    aged: [Bin; BINS + 1],
    fresh_samples: u32,
    accesses_per_operation: f64,
}

#[derive(Default, Clone, Copy)]
struct Bin {
    accesses: f64,
    /// Those that the real cache missed, and the reads that they made.
    misses: f64,
    reads: f64,
}

/// What a sampler has seen lately, for each operation of the store.
pub(super) struct Reuse {
    bin_bytes: usize,
    bins: [Bin; BINS + 1],
}

impl ReuseSampler {
    /// Follows up to `max_keys` keys, for a cache of up to `max_bytes`. With zero, it follows none.
    pub(super) fn new(max_bytes: usize, max_keys: usize) -> Self {
        let keys = (max_bytes / 2048).clamp(BINS, max_keys) / BINS * BINS;
        let bins = [Bin::default(); BINS + 1];
        let state = State {
            stack: Stack::new(keys),
            fresh: bins,
            aged: bins,
            fresh_samples: 0,
            accesses_per_operation: 0.0,
        };
        let unit_bytes = (max_bytes / keys).min(u32::MAX as usize) as u64;
        Self { unit_bytes, state: Mutex::new(state) }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        if self.unit_bytes == 0 { 0 } else { self.state.lock().stack.memory_bytes() }
    }

    #[inline]
    pub(super) fn samples(&self, hash: u32, bytes: usize) -> bool {
        (u64::from(hash) * self.unit_bytes) >> 32 < bytes as u64 && self.unit_bytes > 0
    }

    /// Notes an access to a key that takes `bytes`. A miss gives the reads that it made.
    #[inline]
    pub(super) fn record(&self, hash: u32, bytes: usize, miss: Option<u32>) {
        if self.samples(hash, bytes) {
            self.record_sample(hash, bytes, miss);
        }
    }

    #[inline(never)]
    fn record_sample(&self, hash: u32, bytes: usize, miss: Option<u32>) {
        // A lost sample is better than a reader who waits.
        let Some(mut state) = self.state.try_lock() else { return };
        let units = bytes as f64 / self.unit_bytes as f64;
        let weight = units.recip().max(1.0);
        let bin = state.stack.touch(hash, units.round().max(1.0) as u16);
        state.fresh_samples = state.fresh_samples.saturating_add(1);
        let bin = &mut state.fresh[bin];
        bin.accesses += weight;
        if let Some(reads) = miss {
            bin.misses += weight;
            bin.reads += weight * f64::from(reads);
        }
    }

    /// Takes in the samples since the last call, which came from so many `operations`.
    pub(super) fn observe(&self, operations: u64) -> Reuse {
        let state = &mut *self.state.lock();
        let samples = f64::from(std::mem::take(&mut state.fresh_samples));
        let retained = (-samples / HALF_LIFE_SAMPLES).exp2().max(MIN_RETAINED_WEIGHT);
        let rate = sum(&state.fresh, |bin| bin.accesses) / operations.max(1) as f64;
        state.accesses_per_operation = state.accesses_per_operation.midpoint(rate);
        for (aged, fresh) in state.aged.iter_mut().zip(&mut state.fresh) {
            *aged = aged.scaled(retained).plus(std::mem::take(fresh));
        }
        let scale = state.accesses_per_operation / sum(&state.aged, |bin| bin.accesses).max(1e-9);
        Reuse {
            bin_bytes: self.unit_bytes as usize * (state.stack.keys / BINS),
            bins: state.aged.map(|bin| bin.scaled(scale)),
        }
    }
}

impl Bin {
    fn scaled(self, by: f64) -> Self {
        Self { accesses: self.accesses * by, misses: self.misses * by, reads: self.reads * by }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            accesses: self.accesses + other.accesses,
            misses: self.misses + other.misses,
            reads: self.reads + other.reads,
        }
    }
}

fn sum(bins: &[Bin], part: impl Fn(&Bin) -> f64) -> f64 {
    bins.iter().map(part).sum()
}

impl Reuse {
    /// The reads that the sampled accesses really made.
    pub(super) fn reads(&self) -> f64 {
        sum(&self.bins, |bin| bin.reads)
    }

    /// The reads of an LRU cache, by its size. An access costs what the real misses at its distance
    /// did, which is little if another cache stands behind this one.
    pub(super) fn curve(&self) -> Curve {
        let misses = sum(&self.bins, |bin| bin.misses);
        let usual_cost = if misses > 1e-9 { self.reads() / misses } else { 1.0 };
        let reads = self.bins.map(|bin| {
            let prior = PRIOR_SHARE * bin.accesses + 1e-18;
            bin.accesses * (bin.reads + prior * usual_cost) / (bin.misses + prior)
        });
        let sizes = 0..=if self.bin_bytes > 0 { BINS } else { 0 };
        Curve::new(sizes.map(|bin| (bin * self.bin_bytes, reads[bin..].iter().sum())))
    }
}

/// The sampled keys in the order of their last use. Keys that were used at about the same time
/// form a generation, so a distance is a short sum.
struct Stack {
    keys: usize,
    sets: Box<[[Key; WAYS]]>,
    /// Oldest first: each one's number, and the units in it. It also holds the keys whose numbers
    /// lie between its own and the next one's.
    generations: Vec<(u32, usize)>,
}

#[derive(Default, Clone, Copy)]
struct Key {
    fingerprint: u16,
    units: u16,
    generation: u32,
}

impl Stack {
    const MAX_GENERATIONS: usize = 4 * BINS;

    fn new(keys: usize) -> Self {
        Self { keys, sets: Box::default(), generations: Vec::new() }
    }

    fn set_count(&self) -> usize {
        self.keys * 3 / 2 / WAYS
    }

    /// What it takes once it is in use.
    fn memory_bytes(&self) -> usize {
        self.set_count() * size_of::<[Key; WAYS]>()
            + Self::MAX_GENERATIONS * size_of::<(u32, usize)>()
    }

    /// Moves a key to the top, and returns the bin of the depth that it had.
    fn touch(&mut self, hash: u32, units: u16) -> usize {
        let generation = self.current_generation();
        let hash = super::mix(hash.into());
        let set = (((hash >> 32) * self.sets.len() as u64) >> 32) as usize;
        let (set, fingerprint) = (&mut self.sets[set], hash as u16);
        let known = set.iter().position(|key| key.fingerprint == fingerprint);
        let oldest = || (0..WAYS).min_by_key(|&way| set[way].generation).unwrap_or(0);
        let way = known.unwrap_or_else(oldest);
        let old = std::mem::replace(&mut set[way], Key { fingerprint, units, generation });

        let newer = self.generations.partition_point(|&(number, _)| number <= old.generation);
        let mut bin = BINS;
        if let Some(((_, own), newer)) =
            newer.checked_sub(1).and_then(|own| self.generations[own..].split_first_mut())
        {
            if known.is_some() {
                let depth = newer.iter().map(|(_, units)| units).sum::<usize>() + *own / 2;
                bin = (depth * BINS / self.keys).min(BINS);
            }
            *own = own.saturating_sub(old.units.into());
        }
        if let Some((_, newest)) = self.generations.last_mut() {
            *newest += usize::from(units);
        }
        bin
    }

    fn current_generation(&mut self) -> u32 {
        match self.generations.last() {
            Some(&(number, units)) if units * 2 * BINS < self.keys => return number,
            Some(&(number, _)) if number < u32::MAX => {
                if self.generations.len() == Self::MAX_GENERATIONS {
                    self.thin_generations();
                }
                self.generations.push((number + 1, 0));
            }
            _ => {
                self.sets = vec![[Key::default(); WAYS]; self.set_count()].into();
                self.generations = vec![(1, 0)];
            }
        }
        self.generations.last().map_or(0, |&(number, _)| number)
    }

    /// Forgets the generations that lie too deep, and joins neighbours that reuse has emptied.
    fn thin_generations(&mut self) {
        let mut depth = 0;
        let is_too_deep = |&(_, units): &(u32, usize)| {
            depth += units;
            depth > self.keys
        };
        let deepest = self.generations.iter().rposition(is_too_deep).unwrap_or(0);
        self.generations.drain(..deepest);
        self.generations.dedup_by(|newer, older| {
            let fits = (newer.1 + older.1) * BINS <= self.keys;
            older.1 += if fits { newer.1 } else { 0 };
            fits
        });
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::cache::mix;

    const MIB: usize = 1 << 20;

    fn curve_of(accesses: impl Iterator<Item = (u64, usize, u32)>) -> Curve {
        let (sampler, mut curve) = (ReuseSampler::new(8 * MIB, 4096), Curve::default());
        for (count, (key, bytes, reads)) in (1..).zip(accesses.take(400_000)) {
            sampler.record(mix(key) as u32, bytes, Some(reads));
            if count % 20_000 == 0 {
                curve = sampler.observe(20_000).curve();
            }
        }
        curve
    }

    #[test]
    fn uniform_accesses_miss_in_proportion_to_what_does_not_fit() {
        for bytes in [256, 1024, 16_384] {
            let (mut rng, keys) = (StdRng::seed_from_u64(1), (4 * MIB / bytes) as u64);
            let curve = curve_of(std::iter::repeat_with(|| (rng.random_range(0..keys), bytes, 1)));
            for (size, expected) in [(0, 1.0), (MIB, 0.75), (3 * MIB, 0.25), (5 * MIB, 0.0)] {
                assert!((curve.reads(size) - expected).abs() < 0.06, "{bytes}: {curve:?}");
            }
        }
    }

    #[test]
    fn a_loop_that_is_too_long_gains_nothing() {
        let curve = curve_of((0..20_000).cycle().map(|key| (key, 1024, 1)));
        assert!(curve.reads(8 * MIB) > 0.99 * curve.reads(0), "{curve:?}");
    }

    #[test]
    fn accesses_count_for_the_reads_that_their_misses_make() {
        let reads = |cost| curve_of((0..2000).cycle().map(|key| (key, 1024, cost))).reads(0);
        assert_eq!(reads(0), 0.0);
        assert!((reads(2) - 2.0).abs() < 0.2);
    }
}
