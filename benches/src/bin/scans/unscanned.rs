//! What scan filters cost a store whose reads cannot use them.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use fusekv::{BackgroundJob, Db};
use fusekv_benches::{Spread, interleave};
use fusekv_readamp::parts::Scan;

use crate::ours::{Loaded, options};
use crate::{BITS_PER_KEY, Case};

const ROUNDS: usize = 5;
const ROWS_PER_SCAN: usize = 10;

type Read = fn(&Db, &[u8]) -> Result<()>;

/// The time of the default store over that of one with scan filters off, and the memory they take.
pub(crate) fn measure(case: &Case, label: &str) -> Result<Vec<(String, Spread)>> {
    let loaded = Loaded::new(case, options(BITS_PER_KEY))?;
    let on = loaded.open(options(BITS_PER_KEY))?;
    let off = loaded.open(options(BITS_PER_KEY).scan_filters(false))?;
    let kinds: [(_, Read, _); 2] = [
        ("absent gets", get_absent, &case.empty[..]),
        ("unbounded scans", scan_both_ways, case.few_empty()),
    ];
    let mut costs = Vec::new();
    for (kind, read, starts) in kinds {
        let seconds = interleave(2, ROUNDS, |side, _| time([&on, &off][side].db(), read, starts))?;
        let ratio = Spread::of_ratios(&seconds[0], &seconds[1]);
        let name = format!("{label}: time of {kind}, over that with scan filters off");
        costs.push((name, ratio));
    }
    let stats = on.db().stats();
    let bytes: usize = stats.levels.iter().map(|level| level.scan_filter_memory_bytes).sum();
    let name = format!("{label}: bytes of scan filters");
    costs.push((name, Spread::of([bytes as f64])));
    Ok(costs)
}

fn time(db: &Db, read: Read, starts: &[Scan]) -> Result<f64> {
    let began = Instant::now();
    starts.iter().try_for_each(|scan| read(db, &scan.start))?;
    db.run_background_job(BackgroundJob::Housekeeping)?;
    Ok(began.elapsed().as_secs_f64())
}

fn get_absent(db: &Db, key: &[u8]) -> Result<()> {
    ensure!(db.get(key)?.is_none(), "an absent key was found");
    Ok(())
}

fn scan_both_ways(db: &Db, key: &[u8]) -> Result<()> {
    let (after, before) = (db.range(key..), db.range(..key).rev());
    for row in after.take(ROWS_PER_SCAN).chain(before.take(ROWS_PER_SCAN)) {
        black_box(row?);
    }
    Ok(())
}
