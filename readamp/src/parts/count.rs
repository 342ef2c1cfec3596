//! Looks keys up, checks the answers and counts the reads.

use std::time::{Duration, Instant};

use super::key_list::KeyList;
use super::{Misses, Tick, value_of};
use crate::Error;

/// Lookups between two looks at the clock, the read counter and the caller.
const BATCH: usize = 1_024;

/// A loaded store of any engine.
pub trait Subject {
    /// What a failed lookup returns.
    type Error: From<Error>;

    /// Looks a key up.
    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>, Self::Error>;

    /// The reads that it has made so far.
    fn reads(&self) -> Result<u64, Self::Error>;
}

/// Misses go on until either figure is reached.
#[derive(Debug, Clone, Copy)]
pub struct Enough {
    /// Lookups made.
    pub misses: u64,
    /// Reads that they wasted.
    pub reads: u64,
}

/// What a series of lookups cost.
#[derive(Debug, Clone, Copy, Default)]
pub struct Tally {
    /// Keys looked up.
    pub lookups: u64,
    /// Reads made for them.
    pub reads: u64,
    /// Stored keys that were not found.
    pub false_negatives: u64,
    /// Time spent in the lookups.
    pub elapsed: Duration,
}

impl Tally {
    pub(crate) fn mean_ns(&self) -> f64 {
        self.elapsed.as_nanos() as f64 / self.lookups.max(1) as f64
    }
}

/// Looks up absent keys until there have been `enough`, or there are no more.
pub fn count_misses<S: Subject>(
    subject: &S,
    misses: &mut Misses<'_>,
    enough: Enough,
    tick: Tick<'_>,
) -> Result<Tally, S::Error> {
    let reads_before = subject.reads()?;
    let mut tally = Tally::default();
    let mut batch = KeyList::default();
    while tally.reads < enough.reads {
        misses.fill(&mut batch, (enough.misses - tally.lookups).min(BATCH as u64));
        if batch.len() == 0 {
            break;
        }
        let start = Instant::now();
        for key in batch.iter() {
            if subject.get(key)?.is_some() {
                return Err(Error::WrongAnswer { key: key.to_vec() }.into());
            }
        }
        tally.elapsed += start.elapsed();
        tally.lookups += batch.len() as u64;
        tally.reads = subject.reads()? - reads_before;
        let by_misses = tally.lookups as f64 / enough.misses as f64;
        let by_reads = tally.reads as f64 / enough.reads as f64;
        tick(by_misses.max(by_reads).min(1.0))?;
    }
    Ok(tally)
}

/// Looks up stored keys and checks their values.
pub fn count_hits<S: Subject>(
    subject: &S,
    keys: &[&[u8]],
    tick: Tick<'_>,
) -> Result<Tally, S::Error> {
    let reads_before = subject.reads()?;
    let mut tally = Tally::default();
    for batch in keys.chunks(BATCH) {
        let values: Vec<_> = batch.iter().map(|key| value_of(key)).collect();
        let start = Instant::now();
        for (key, expected) in batch.iter().zip(&values) {
            match subject.get(key)? {
                Some(value) if value.as_ref() == expected => {}
                Some(_) => return Err(Error::WrongAnswer { key: key.to_vec() }.into()),
                None => tally.false_negatives += 1,
            }
        }
        tally.elapsed += start.elapsed();
        tally.lookups += batch.len() as u64;
        tick(tally.lookups as f64 / keys.len() as f64)?;
    }
    tally.reads = subject.reads()? - reads_before;
    Ok(tally)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Shape;
    use crate::parts::{Traffic, Workload};

    /// Finds the same value under every key.
    struct Liar;

    impl Subject for Liar {
        type Error = Error;

        fn get(&self, _: &[u8]) -> Result<Option<impl AsRef<[u8]>>, Error> {
            Ok(Some(value_of(b"another key")))
        }

        fn reads(&self) -> Result<u64, Error> {
            Ok(0)
        }
    }

    #[test]
    fn a_value_that_was_never_stored_stops_the_count() {
        let workload = Workload::generated(10, Shape::Settled, 1).unwrap();
        let mut misses = workload.misses(Traffic::Uniform);
        let enough = Enough { misses: 1, reads: 1 };
        let on_miss = count_misses(&Liar, &mut misses, enough, &mut |_| Ok(()));
        assert!(matches!(on_miss, Err(Error::WrongAnswer { .. })));
        let on_hit = count_hits(&Liar, &workload.sample(1), &mut |_| Ok(()));
        assert!(matches!(on_hit, Err(Error::WrongAnswer { .. })));
    }
}
