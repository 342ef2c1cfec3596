//! The paper's protocol: random 64-bit keys, and shuffled queries of which a quarter are in the set.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fusekv_benches::random::mix;
use fusekv_benches::{Spread, Table, format_count, interleave, three_digits};
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use crate::contenders::{Built, Contender};

/// How long to measure.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub build_rounds: usize,
    pub query_rounds: usize,
    pub queries: usize,
    /// A small filter is built again until this much time has passed.
    pub min_build_time: Duration,
}

/// Small filters are built from other keys each time, out of this many, lest the branch predictor learn them.
const MIN_KEY_POOL: usize = 1_000_000;
/// Absent keys are tried until this many have passed, or `MAX_RATE_PASSES` query sets are spent.
const ENOUGH_FALSE_POSITIVES: usize = 1_000;
const MAX_RATE_PASSES: usize = 10;

#[derive(Clone, Serialize)]
pub(crate) struct Row {
    pub filter: &'static str,
    pub bits: u8,
    source: &'static str,
    pub keys: usize,
    pub bits_per_key: f64,
    false_positives: usize,
    pub false_positive_rate: f64,
    /// Over `log2(1 / false_positive_rate)` bits per key.
    pub overhead_percent: f64,
    pub build_ns: Spread,
    pub query_ns: Spread,
    #[serde(skip)]
    pub build_rounds: Vec<f64>,
    #[serde(skip)]
    pub query_rounds: Vec<f64>,
}

/// `mix` is a bijection, so keys are distinct, and those from far along are absent.
pub(crate) fn keys_from(first: usize, count: usize) -> Vec<u64> {
    (first as u64..).take(count).map(mix).collect()
}

/// One row for each contender, offered `count` keys.
pub(crate) fn measure(contenders: &[Contender], count: usize, effort: Effort) -> Result<Vec<Row>> {
    let pool = keys_from(0, count.max(MIN_KEY_POOL));
    let mut filters: Vec<Option<(Built, &[u64])>> = contenders.iter().map(|_| None).collect();
    let build_rounds = interleave(contenders.len(), effort.build_rounds, |index, _| {
        let contender = &contenders[index];
        let (mut sets, mut done) = (pool.chunks_exact(contender.keys(count)).cycle(), 0);
        filters[index] = None;
        progress(count, "building", contender);
        let start = Instant::now();
        while let Some(keys) =
            sets.next().filter(|_| done == 0 || start.elapsed() < effort.min_build_time)
        {
            filters[index] = Some(((contender.build)(keys).context(contender.family)?, keys));
            done += keys.len();
        }
        Ok(start.elapsed().as_nanos() as f64 / done as f64)
    })?;
    let filters: Vec<(Built, &[u64])> = filters.into_iter().flatten().collect();

    let absent = keys_from(pool.len(), effort.queries - effort.queries / 4);
    let queries: Vec<_> =
        filters.iter().map(|(_, keys)| mixed_queries(keys, &absent, effort.queries)).collect();
    let mut passed = vec![0; filters.len()];
    let query_rounds = interleave(filters.len(), effort.query_rounds, |index, _| {
        progress(count, "asking", &contenders[index]);
        let start = Instant::now();
        passed[index] = (filters[index].0.count)(&queries[index]);
        Ok(start.elapsed().as_nanos() as f64 / effort.queries as f64)
    })?;

    let mut rows = Vec::new();
    for (index, (build_rounds, query_rounds)) in
        build_rounds.into_iter().zip(query_rounds).enumerate()
    {
        let (contender, (filter, keys)) = (&contenders[index], &filters[index]);
        let (mut false_positives, mut tried) = ((filter.count)(&absent), absent.len());
        let present = effort.queries - absent.len();
        ensure!(passed[index] == present + false_positives, "{}: false negative", contender.family);
        while false_positives < ENOUGH_FALSE_POSITIVES && tried < MAX_RATE_PASSES * absent.len() {
            false_positives += (filter.count)(&keys_from(pool.len() + tried, absent.len()));
            tried += absent.len();
        }
        let bits_per_key = filter.bytes as f64 * 8.0 / keys.len() as f64;
        let false_positive_rate = false_positives as f64 / tried as f64;
        rows.push(Row {
            filter: contender.family,
            bits: contender.bits,
            source: contender.source,
            keys: keys.len(),
            bits_per_key,
            false_positives,
            false_positive_rate,
            overhead_percent: (bits_per_key / -false_positive_rate.log2() - 1.0) * 100.0,
            build_ns: Spread::of(build_rounds.iter().copied()),
            query_ns: Spread::of(query_rounds.iter().copied()),
            build_rounds,
            query_rounds,
        });
    }
    Ok(rows)
}

/// Large sets take minutes, which should not pass in silence.
fn progress(count: usize, verb: &str, contender: &Contender) {
    if count > MIN_KEY_POOL {
        eprintln!(
            "{} keys: {verb} {}, {} bits",
            format_count(count as u64),
            contender.family,
            contender.bits
        );
    }
}

/// All of `absent`, and draws from `keys` to make up `count`, shuffled.
pub(crate) fn mixed_queries(keys: &[u64], absent: &[u64], count: usize) -> Vec<u64> {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut queries = absent.to_vec();
    queries.resize_with(count, || keys[rng.random_range(..keys.len())]);
    queries.shuffle(&mut rng);
    queries
}

pub(crate) fn table(rows: &[Row]) -> Table {
    let mut table = Table::new([
        "filter",
        "bits",
        "keys",
        "bits per key",
        "false positives, %",
        "over the bound, %",
        "build, ns",
        "query, ns",
        "code",
    ]);
    for row in rows {
        table.row([
            row.filter.to_owned(),
            row.bits.to_string(),
            format_count(row.keys as u64),
            format!("{:.2}", row.bits_per_key),
            three_digits(row.false_positive_rate * 100.0),
            format!("{:.1}", row.overhead_percent),
            row.build_ns.to_string(),
            row.query_ns.to_string(),
            row.source.to_owned(),
        ]);
    }
    table
}
