//! Times building and querying, with the sides interleaved.

use std::time::Instant;

use anyhow::{Result, ensure};
use fusekv_benches::{Spread, Table, format_count, interleave, three_digits};
use rand::distr::{Distribution, StandardUniform};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use crate::sides::Side;

/// How long to measure.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub rounds: usize,
    /// The queries of a round. Smaller filters are also rebuilt until a quarter as many keys went in.
    pub queries: usize,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Work {
    Build,
    Single,
    Batch,
    /// Single queries of keys that are in the filter.
    Hit,
}

impl Work {
    const ALL: [Self; 4] = [Self::Build, Self::Single, Self::Batch, Self::Hit];

    pub(crate) fn name(self) -> &'static str {
        ["build", "single query", "batch of 32", "single query, present"][self as usize]
    }
}

#[derive(Serialize)]
pub(crate) struct Row {
    pub filter: &'static str,
    pub keys: usize,
    bits_per_key: f64,
    false_positive_rate: f64,
    /// For each [`Work`], the nanoseconds per key of each round.
    #[serde(skip)]
    rounds: [Vec<f64>; 4],
    build_ns: Spread,
    single_ns: Spread,
    batch_ns: Spread,
    present_ns: Spread,
}

impl Row {
    /// How many times as fast as `peer`.
    pub(crate) fn speedup(&self, peer: &Self, work: Work) -> Spread {
        Spread::of_ratios(&peer.rounds[work as usize], &self.rounds[work as usize])
    }
}

pub(crate) fn random_keys<K>(count: usize, seed: u64) -> Vec<K>
where
    StandardUniform: Distribution<K>,
{
    SmallRng::seed_from_u64(seed).random_iter().take(count).collect()
}

/// One row for each side, on filters of `count` random keys.
pub(crate) fn race<K: Copy>(
    sides: &mut [(&'static str, Box<dyn Side<K>>)],
    count: usize,
    effort: Effort,
) -> Result<Vec<Row>>
where
    StandardUniform: Distribution<K>,
{
    // Each build gets other keys, or the branch predictor would learn a small set by heart.
    let sets = (effort.queries / 4 / count).max(1);
    let all_keys = random_keys::<K>(sets * count, 1);
    let keys = &all_keys[(sets - 1) * count..];
    let absent = random_keys::<K>(effort.queries, 2);
    let mut rng = SmallRng::seed_from_u64(3);
    let present: Vec<K> = (0..effort.queries).map(|_| keys[rng.random_range(..count)]).collect();

    let mut rounds = vec![<[Vec<f64>; 4]>::default(); sides.len()];
    let mut passed = vec![0; sides.len()];
    for work in Work::ALL {
        let times = interleave(sides.len(), effort.rounds, |index, _| {
            let (name, side) = &mut sides[index];
            let start = Instant::now();
            let mut done = effort.queries;
            match work {
                Work::Build => {
                    all_keys.chunks(count).try_for_each(|keys| side.build(keys))?;
                    done = all_keys.len();
                }
                Work::Single => passed[index] = side.count(&absent),
                Work::Batch => ensure!(
                    side.count_batched(&absent) == passed[index],
                    "{name}: batches disagree"
                ),
                Work::Hit => {
                    ensure!(side.count(&present) == present.len(), "{name}: false negative")
                }
            }
            Ok(start.elapsed().as_nanos() as f64 / done as f64)
        })?;
        for (rounds, times) in rounds.iter_mut().zip(times) {
            rounds[work as usize] = times;
        }
    }

    let mut rows = Vec::new();
    for (((filter, side), rounds), passed) in sides.iter().zip(rounds).zip(passed) {
        ensure!(side.count_batched(keys) == count, "{filter}: false negative");
        let [build_ns, single_ns, batch_ns, present_ns] = rounds.clone().map(Spread::of);
        rows.push(Row {
            filter,
            keys: count,
            bits_per_key: side.bytes() as f64 * 8.0 / count as f64,
            false_positive_rate: passed as f64 / effort.queries as f64,
            rounds,
            build_ns,
            single_ns,
            batch_ns,
            present_ns,
        });
    }
    Ok(rows)
}

pub(crate) fn table(rows: &[Row]) -> Table {
    let header = ["keys", "filter", "bits per key", "false positives"];
    let mut table = Table::new(header.into_iter().chain(Work::ALL.map(Work::name)));
    for row in rows {
        let cells = [
            format_count(row.keys as u64),
            row.filter.to_owned(),
            format!("{:.2}", row.bits_per_key),
            three_digits(row.false_positive_rate * 100.0) + "%",
        ];
        let times = [row.build_ns, row.single_ns, row.batch_ns, row.present_ns];
        table.row(cells.into_iter().chain(times.map(|time| three_digits(time.median))));
    }
    table
}
