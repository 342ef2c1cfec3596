//! A scan of an absent prefix should read nothing.

use std::sync::Arc;

use anyhow::{Result, ensure};
use fusekv::{Db, FilterKeys, FixedPrefix, KeyspaceOptions, Options};
use fusekv_benches::process::IoCounters;
use fusekv_benches::random::shuffled;
use fusekv_benches::{Ratio, Spread, Table, three_digits};
use serde::Serialize;

use crate::entries::{self, load};
use crate::{Args, Outcome};

const KEYS_PER_PREFIX: u64 = 10;
const PREFIX_BYTES: usize = 8;
/// The blocks to count in each row, for an interval of about 6%, unless the scans run out first.
const ENOUGH_BLOCKS: u64 = 1000;
const SCANS_AT_A_TIME: u64 = 10_000;

#[derive(Debug, Serialize)]
struct Row {
    filter_holds: &'static str,
    runs: usize,
    filter_memory_bytes: usize,
    scans: u64,
    blocks_read: u64,
    /// As the kernel counts them.
    read_calls: u64,
}

impl Row {
    /// Blocks per scan, with its 95% interval. A count of zero is taken as one.
    fn rate(&self) -> Spread {
        let blocks = self.blocks_read.max(1) as f64;
        let margin = 1.96 * blocks.sqrt();
        Spread::of(
            [(blocks - margin).max(1.0), blocks, blocks + margin]
                .map(|count| count / self.scans as f64),
        )
    }
}

pub(crate) fn run(args: &Args) -> Result<Outcome> {
    let prefixes = args.keys() / KEYS_PER_PREFIX;
    println!(
        "{prefixes} prefixes of {PREFIX_BYTES} bytes with {KEYS_PER_PREFIX} keys each, loaded in random order; \
         10 bits per filter entry; block cache off.\n"
    );
    let most_scans = args.common.pick(200_000, 5_000_000);
    let rows = [
        measure("whole keys", FilterKeys::Whole, prefixes, most_scans)?,
        measure("prefixes", FilterKeys::Prefixes, prefixes, most_scans)?,
        measure("both", FilterKeys::Both, prefixes, most_scans)?,
    ];

    let mut table = Table::new([
        "filter holds",
        "runs",
        "filter KiB",
        "scans",
        "blocks read",
        "read calls",
        "blocks/1000 scans",
    ]);
    for row in &rows {
        table.row([
            row.filter_holds.to_owned(),
            row.runs.to_string(),
            (row.filter_memory_bytes >> 10).to_string(),
            row.scans.to_string(),
            row.blocks_read.to_string(),
            row.read_calls.to_string(),
            three_digits(row.blocks_read as f64 * 1e3 / row.scans as f64),
        ]);
    }
    println!("{table}");
    let unfiltered = rows[0].rate().median;
    let ratios = rows[1..].iter().map(|row| {
        let Spread { min, median, max } = row.rate();
        let name =
            format!("absent prefixes: times fewer blocks with {} in the filter", row.filter_holds);
        Ratio::new(name, Spread::of([min, median, max].map(|rate| unfiltered / rate)))
    });
    Ok(Outcome { ratios: ratios.collect(), figures: serde_json::to_value(rows)? })
}

fn measure(
    filter_holds: &'static str,
    keys: FilterKeys,
    prefixes: u64,
    most_scans: u64,
) -> Result<Row> {
    let count = prefixes * KEYS_PER_PREFIX;
    let keyspace = KeyspaceOptions::default()
        .prefix_extractor(Arc::new(FixedPrefix::new(PREFIX_BYTES)))
        .filter_holds(keys);
    // With no background threads, all three stores grow the same tree.
    let options = Options::default()
        .background_threads(false)
        .memtable_size(2 << 20)
        .cache_size(0)
        .default_keyspace(keyspace);
    let folder = tempfile::tempdir()?;
    let db = Db::open(folder.path(), options)?;
    load(&db, 0..count, |position| {
        let number = shuffled(position, count);
        [entries::key(number / KEYS_PER_PREFIX), number.to_be_bytes()].concat()
    })?;
    db.flush()?;
    db.settle()?;
    let check = |prefix: u64| {
        let found =
            db.prefix(entries::key(prefix)).try_fold(0, |found, entry| entry.map(|_| found + 1))?;
        let expected = if prefix < prefixes { KEYS_PER_PREFIX } else { 0 };
        ensure!(found == expected, "prefix {prefix} has {found} keys, not {expected}");
        Ok(())
    };
    (0..prefixes).try_for_each(check)?;

    let blocks = || -> u64 { db.stats().levels.iter().map(|level| level.blocks_read).sum() };
    let (blocks_before, calls_before) = (blocks(), IoCounters::now()?.read_calls);
    let mut scans = 0;
    while scans < most_scans && blocks() - blocks_before < ENOUGH_BLOCKS {
        (prefixes + scans..prefixes + scans + SCANS_AT_A_TIME).try_for_each(check)?;
        scans += SCANS_AT_A_TIME;
    }
    let stats = db.stats();
    Ok(Row {
        filter_holds,
        runs: stats.read_amplification,
        filter_memory_bytes: stats.filter_memory_bytes,
        scans,
        blocks_read: blocks() - blocks_before,
        read_calls: IoCounters::now()?.read_calls - calls_before,
    })
}
