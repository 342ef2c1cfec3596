//! The stored keys, dealt into runs and tables.

use std::ops::Range;

use fusekv::filter::hash_key;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::{SliceRandom, index};
use rand::{RngExt, SeedableRng};

use super::key_list::KeyList;
use super::misses::{Misses, Traffic};
use crate::{Error, Shape};

/// The length of every value.
pub const VALUE_BYTES: usize = 100;

const FEWEST_KEYS: usize = 3;
const DEFAULT_TABLE_BYTES: usize = 8 << 20;
/// The misses from which [`Workload::tables_per_miss`] is estimated.
const FENCE_SAMPLE: u64 = 20_000;

/// The value that is stored under `key`, so that any answer can be checked.
pub fn value_of(key: &[u8]) -> [u8; VALUE_BYTES] {
    let hash = hash_key(key).to_le_bytes();
    std::array::from_fn(|index| hash[index % hash.len()])
}

/// Each use of the seed draws from a stream of its own.
#[derive(Clone, Copy)]
enum Stream {
    Keys,
    Dealing,
    Hits,
    Misses,
    WarmUp,
}

impl Stream {
    fn of(self, seed: u64) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(hash_key(&seed.to_le_bytes()) ^ self as u64)
    }
}

#[derive(Debug)]
enum Absent {
    /// Any other 16-byte key of this range.
    Generated(Range<u128>),
    /// These keys, already shuffled.
    HeldOut(KeyList),
}

/// A tree's keys, and keys between them that it lacks. The same seed gives the same workload.
#[derive(Debug)]
pub struct Workload {
    /// Sorted and disjoint; the newest run comes first.
    runs: Vec<KeyList>,
    absent: Absent,
    table_bytes: usize,
    seed: u64,
}

impl Workload {
    /// Random keys of 16 bytes.
    pub fn generated(count: usize, shape: Shape, seed: u64) -> Result<Self, Error> {
        if count < FEWEST_KEYS {
            return Err(Error::TooFewKeys { distinct: count });
        }
        // With 128 random bits a key, no two keys or misses ever coincide.
        let mut random = Stream::Keys.of(seed);
        let mut keys: Vec<u128> = (0..count).map(|_| random.random()).collect();
        keys.sort_unstable();
        let absent = Absent::Generated(keys[0] + 1..keys[count - 1]);
        let sorted = keys.iter().map(|key| key.to_be_bytes());
        Ok(Self::deal(sorted, 1, absent, shape, seed))
    }

    /// The distinct keys of a list. Half of them, or `most_misses` if that is fewer, are held out.
    pub fn given(
        keys: &[Vec<u8>],
        most_misses: u64,
        shape: Shape,
        seed: u64,
    ) -> Result<Self, Error> {
        let mut keys: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
        keys.sort_unstable();
        keys.dedup();
        let distinct = keys.len();
        if distinct < FEWEST_KEYS {
            return Err(Error::TooFewKeys { distinct });
        }
        // The first and last keys stay, so that every miss lies inside the key range.
        let count = most_misses.min(distinct as u64 / 2) as usize;
        let mut is_held_out = vec![false; distinct];
        let mut held_out = KeyList::default();
        for inner in index::sample(&mut Stream::Keys.of(seed), distinct - 2, count) {
            is_held_out[inner + 1] = true;
            held_out.push(keys[inner + 1]);
        }
        let mut flags = is_held_out.into_iter();
        keys.retain(|_| flags.next() == Some(false));
        Ok(Self::deal(keys.iter(), 1, Absent::HeldOut(held_out), shape, seed))
    }

    /// All of these sorted and distinct keys, of which each `group` in a row go into one run.
    pub(super) fn grouped(
        keys: &[impl AsRef<[u8]>],
        group: usize,
        shape: Shape,
        seed: u64,
    ) -> Result<Self, Error> {
        if keys.len() < FEWEST_KEYS {
            return Err(Error::TooFewKeys { distinct: keys.len() });
        }
        Ok(Self::deal(keys.iter(), group, Absent::HeldOut(KeyList::default()), shape, seed))
    }

    /// Deals at random, so that every run spans the key range.
    fn deal(
        sorted: impl ExactSizeIterator<Item = impl AsRef<[u8]>>,
        group: usize,
        absent: Absent,
        shape: Shape,
        seed: u64,
    ) -> Self {
        let sizes = shape.run_sizes(sorted.len().div_ceil(group));
        let mut owners: Vec<u8> =
            (0..).zip(&sizes).flat_map(|(run, &size)| std::iter::repeat_n(run, size)).collect();
        owners.shuffle(&mut Stream::Dealing.of(seed));
        let mut runs = vec![KeyList::default(); sizes.len()];
        let owners = owners.into_iter().flat_map(|owner| std::iter::repeat_n(owner, group));
        for (key, owner) in sorted.zip(owners) {
            runs[usize::from(owner)].push(key.as_ref());
        }
        Self { runs, absent, table_bytes: DEFAULT_TABLE_BYTES, seed }
    }

    /// Cuts runs into equal tables of at most about this many bytes of keys and values.
    #[must_use]
    pub fn with_table_bytes(mut self, bytes: usize) -> Self {
        self.table_bytes = bytes.max(1);
        self
    }

    /// The number of stored keys.
    pub fn key_count(&self) -> usize {
        self.runs.iter().map(KeyList::len).sum()
    }

    /// The number of keys in each run, newest first.
    pub fn run_sizes(&self) -> Vec<usize> {
        self.runs.iter().map(KeyList::len).collect()
    }

    /// The sorted keys of each table of a run.
    pub fn tables(
        &self,
        run: usize,
    ) -> impl Iterator<Item = impl ExactSizeIterator<Item = &[u8]> + Clone> {
        let keys = &self.runs[run];
        let bytes = keys.total_bytes() + keys.len() * VALUE_BYTES;
        let tables = bytes.div_ceil(self.table_bytes).min(keys.len());
        let boundary =
            move |table: usize| (table as u64 * keys.len() as u64 / tables as u64) as usize;
        (0..tables).map(move |table| keys.slice(boundary(table)..boundary(table + 1)))
    }

    /// Every stored key, run by run.
    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.runs.iter().flat_map(KeyList::iter)
    }

    /// The number of stored keys from `start` up to, but not including, `end`.
    pub(super) fn count_between(&self, start: &[u8], end: Option<&[u8]>) -> usize {
        let before_end = |run: &KeyList| end.map_or(run.len(), |end| run.count_below(end));
        self.runs.iter().map(|run| before_end(run) - run.count_below(start)).sum()
    }

    /// Up to `count` distinct stored keys, in random order.
    pub fn sample(&self, count: usize) -> Vec<&[u8]> {
        let total = self.key_count();
        let key_at = |mut position: usize| {
            self.runs.iter().find_map(|run| {
                let key = (position < run.len()).then(|| run.get(position));
                position = position.saturating_sub(run.len());
                key
            })
        };
        let positions = index::sample(&mut Stream::Hits.of(self.seed), total, count.min(total));
        positions.into_iter().filter_map(key_at).collect()
    }

    /// The misses to measure with. Held-out keys come as they are, whatever `traffic` says.
    pub fn misses(&self, traffic: Traffic) -> Misses<'_> {
        match &self.absent {
            Absent::Generated(range) => {
                Misses::generated(range.clone(), traffic, Stream::Misses.of(self.seed))
            }
            Absent::HeldOut(keys) => Misses::held_out(keys),
        }
    }

    /// Other misses of the same kind, from which a store may learn. Held-out keys are too few
    /// to spare any.
    pub fn warm_up(&self, traffic: Traffic) -> Option<Misses<'_>> {
        let Absent::Generated(range) = &self.absent else {
            return None;
        };
        let random = Stream::WarmUp.of(self.seed);
        Some(Misses::generated(range.clone(), traffic, random))
    }

    /// The mean number of tables whose key range holds a miss: its reads if there is no filter.
    pub fn tables_per_miss(&self) -> f64 {
        let mut sample = KeyList::default();
        self.misses(Traffic::Uniform).fill(&mut sample, FENCE_SAMPLE);
        let mut sample: Vec<&[u8]> = sample.iter().collect();
        sample.sort_unstable();
        let below = |fence: Option<&[u8]>| sample.partition_point(|&miss| Some(miss) < fence);
        let covered: usize = (0..self.runs.len())
            .flat_map(|run| self.tables(run))
            .map(|table| below(table.clone().last()) - below(table.clone().next()))
            .sum();
        covered as f64 / sample.len().max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn first_misses(mut misses: Misses<'_>, count: u64) -> Vec<Vec<u8>> {
        let mut list = KeyList::default();
        misses.fill(&mut list, count);
        list.iter().map(<[u8]>::to_vec).collect()
    }

    #[test]
    fn misses_are_absent_distinct_and_inside_the_key_range() {
        let words: Vec<Vec<u8>> = (0..900).map(|n| format!("w{}", n % 301).into()).collect();
        let generated = Workload::generated(5, Shape::Busy, 1).unwrap();
        let given = Workload::given(&words, u64::MAX, Shape::Busy, 1).unwrap();
        for (workload, expected) in [(generated, 1_000), (given, 150)] {
            let stored: BTreeSet<&[u8]> = workload.keys().collect();
            let misses = first_misses(workload.misses(Traffic::Uniform), 1_000);
            assert_eq!(misses.iter().collect::<BTreeSet<_>>().len(), expected);
            for miss in misses.iter().map(Vec::as_slice) {
                assert!(!stored.contains(miss));
                assert!(stored.first() < Some(&miss) && Some(&miss) < stored.last());
            }
        }
    }

    #[test]
    fn skewed_traffic_sends_nine_misses_in_ten_to_a_tenth_of_the_keys() {
        let workload = Workload::generated(100_000, Shape::Settled, 1).unwrap();
        let mut stored: Vec<&[u8]> = workload.keys().collect();
        stored.sort_unstable();
        let mut per_tenth = [0; 10];
        for miss in first_misses(workload.misses(Traffic::Skewed), 10_000) {
            per_tenth[stored.partition_point(|key| **key < *miss) / 10_000] += 1;
        }
        per_tenth.sort_unstable();
        assert!((8_600..9_200).contains(&per_tenth[9]), "{per_tenth:?}");
        assert!(per_tenth[0] > 60, "{per_tenth:?}");
    }

    #[test]
    fn tables_hold_each_key_once_and_in_order() {
        let workload = Workload::generated(1_110, Shape::Settled, 1).unwrap();
        let workload = workload.with_table_bytes(10_000);
        assert_eq!(workload.run_sizes(), [10, 100, 1_000]);
        assert_eq!(workload.tables(2).count(), 12);
        assert!(workload.tables(2).flatten().is_sorted());
        let in_tables = (0..3).flat_map(|run| workload.tables(run)).flatten();
        assert!(in_tables.eq(workload.keys()));
        let sampled: BTreeSet<&[u8]> = workload.sample(usize::MAX).into_iter().collect();
        assert_eq!(sampled, workload.keys().collect());
    }
}
