//! Builds and queries on one core and on two, which the paper leaves as future work.

use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use fusekv_benches::{Spread, Table, format_count, interleave, three_digits};
use fusekv_filter::{FilterSize, FuseBuilder, FuseFilter, FuseKind};
use serde::Serialize;

use crate::contenders::{count_calls, sux};
use crate::measure::{Effort, keys_from, mixed_queries};

const THREADS: [usize; 2] = [1, 2];

type Contains = Box<dyn Fn(u64) -> bool + Sync>;
type Build = fn(&[u64], usize) -> Result<Contains>;

const FILTERS: [(&str, Build); 3] = [
    ("fuse3", |keys, threads| fuse(FuseKind::ThreeWise, keys, threads)),
    ("fuse-ring", |keys, threads| fuse(FuseKind::Ring, keys, threads)),
    ("sux fuse", |keys, threads| {
        let filter = sux(keys, threads)?;
        Ok(Box::new(move |key| filter.contains(key)))
    }),
];

/// Nanoseconds on the clock for each key, with one thread and with two.
#[derive(Serialize)]
pub(crate) struct Row {
    filter: &'static str,
    keys: usize,
    build_ns: [Spread; 2],
    query_ns: [Spread; 2],
}

fn fuse(kind: FuseKind, keys: &[u64], threads: usize) -> Result<Contains> {
    let mut builder = FuseBuilder::new(kind, FilterSize::Width(8))?.with_threads(threads);
    keys.iter().for_each(|&key| builder.add_hash(key));
    let filter = FuseFilter::open(builder.finish()?)?;
    Ok(Box::new(move |key| filter.view().contains_hash(key)))
}

pub(crate) fn measure(count: usize, effort: Effort) -> Result<Vec<Row>> {
    let keys = keys_from(0, count);
    let absent = keys_from(count, effort.queries - effort.queries / 4);
    let queries = mixed_queries(&keys, &absent, effort.queries);
    let measure = |(filter, build): (&'static str, Build)| {
        let builds =
            time_both(effort.build_rounds, count, |threads| build(&keys, threads).map(drop))?;
        let contains = build(&keys, THREADS[1])?;
        let expected = queries.len() - absent.len() + count_calls(&absent, &*contains);
        let asks = time_both(effort.query_rounds, queries.len(), |threads| {
            ensure!(
                count_on(threads, &queries, &contains)? == expected,
                "{filter}: false negative"
            );
            Ok(())
        })?;
        Ok(Row { filter, keys: count, build_ns: builds, query_ns: asks })
    };
    FILTERS.into_iter().map(measure).collect()
}

fn time_both(
    rounds: usize,
    keys: usize,
    work: impl Fn(usize) -> Result<()>,
) -> Result<[Spread; 2]> {
    let times = interleave(THREADS.len(), rounds, |side, _| {
        let start = Instant::now();
        work(THREADS[side])?;
        Ok(start.elapsed().as_nanos() as f64 / keys as f64)
    })?;
    Ok([0, 1].map(|side| Spread::of(times[side].iter().copied())))
}

/// The threads share one filter, and each asks its part of the queries.
fn count_on(threads: usize, queries: &[u64], contains: &Contains) -> Result<usize> {
    thread::scope(|scope| {
        let parts = queries.chunks(queries.len().div_ceil(threads));
        let threads =
            Vec::from_iter(parts.map(|it| scope.spawn(move || count_calls(it, contains))));
        threads.into_iter().map(|it| it.join().map_err(|_| anyhow!("a thread panicked"))).sum()
    })
}

pub(crate) fn table(rows: &[Row]) -> Table {
    let mut table = Table::new([
        "keys",
        "filter",
        "build",
        "on two cores",
        "gain",
        "query",
        "on two cores",
        "gain",
    ]);
    for row in rows {
        let times = [row.build_ns, row.query_ns]
            .map(|[one, two]| [one.median, two.median, one.median / two.median].map(three_digits));
        let names = [format_count(row.keys as u64), row.filter.to_owned()];
        table.row(names.into_iter().chain(times.into_iter().flatten()));
    }
    table
}
