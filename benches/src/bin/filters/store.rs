//! What a store does with its filters: narrows them on opening, and asks several for each miss.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use fusekv_benches::{Spread, Table, interleave};
use fusekv_filter::{BuildContext, Filter, FilterPolicy, FuseView, HashedKey, default_policy};
use serde::Serialize;

use crate::race::{Effort, random_keys};
use crate::sides::Key;

/// About what a table of 8 MiB holds.
const TABLE_KEYS: usize = 70_000;
/// A partition of a partitioned filter in RocksDB.
const PARTITION_KEYS: usize = 2_000;
const RUNS: usize = 7;

#[derive(Serialize)]
pub(crate) struct Row {
    work: &'static str,
    ns: Spread,
}

fn build(policy: &dyn FilterPolicy, keys: &[Key], bits_per_key: f64) -> Result<Vec<u8>> {
    let mut builder =
        policy.builder(&BuildContext::new(bits_per_key)).context("the policy declined")?;
    keys.iter().for_each(|key| builder.add(HashedKey::new(key)));
    Ok(builder.finish()?)
}

/// Times `fuse-ring` on `tables` filters, a multiple of seven.
pub(crate) fn measure(tables: usize, effort: Effort) -> Result<Vec<Row>> {
    let policy = default_policy();
    let keys = random_keys::<Key>(tables * TABLE_KEYS, 1);
    let open = |keys| Ok(policy.open(build(&*policy, keys, 24.0)?)?);
    let wide = keys.chunks(TABLE_KEYS).map(open).collect::<Result<Vec<_>>>()?;
    let narrow_all = || -> Result<Vec<Box<dyn Filter>>> {
        let narrow = wide.iter().map(|filter| filter.narrowed(TABLE_KEYS * 10 / 8));
        narrow.collect::<Option<_>>().context("a filter did not narrow")
    };
    let narrow = narrow_all()?;
    for (filter, keys) in narrow.iter().zip(keys.chunks(TABLE_KEYS)) {
        ensure!(keys.iter().all(|key| filter.may_contain(HashedKey::new(key))), "false negative");
    }
    let partition = build(&*policy, &keys[..PARTITION_KEYS], 10.0)?;
    let absent = random_keys::<Key>(effort.queries, 2);

    let works = [
        "narrow from 24 to 10 bits per key, per key",
        "hash a key and ask 7 of the tables",
        "hash a key, open a view of 2,000 keys and ask it",
    ];
    let times = interleave(works.len(), effort.rounds, |work, _| {
        let start = Instant::now();
        let mut passed = 0;
        match work {
            0 => drop(black_box(narrow_all()?)),
            1 => {
                for key in &absent {
                    let first = usize::from(key[0]) * (tables / RUNS) / 256 * RUNS;
                    let key = HashedKey::new(black_box(key));
                    let mut asked = narrow[first..first + RUNS].iter();
                    passed += usize::from(asked.any(|filter| filter.may_contain(key)));
                }
            }
            _ => {
                for key in &absent {
                    let view = FuseView::open(black_box(&partition))?;
                    passed += usize::from(view.may_contain(HashedKey::new(black_box(key))));
                }
            }
        }
        black_box(passed);
        let done = if work == 0 { keys.len() } else { absent.len() };
        Ok(start.elapsed().as_nanos() as f64 / done as f64)
    })?;
    let row = |(work, times)| Row { work, ns: Spread::of(times) };
    Ok(works.into_iter().zip(times).map(row).collect())
}

pub(crate) fn table(rows: &[Row]) -> Table {
    let mut table = Table::new(["work", "ns"]);
    for row in rows {
        table.row([row.work.to_owned(), row.ns.to_string()]);
    }
    table
}
