//! Sizes RocksDB's Ribbon filter in real bits. Its own setting is in "Bloom-equivalent" bits.

use anyhow::{Result, ensure};
use fusekv_benches::rocks::{RocksFilter, filter_bytes};
use rocksdb::{DB, Env, SstFileWriter};

use super::rocks::options;

/// The range of settings that RocksDB honours.
const SETTINGS: (f64, f64) = (1.0, 100.0);
/// The most by which a filter may exceed its budget, unless its sizes come in coarser steps.
const SLACK_BITS: f64 = 0.004;
const MOST_STEPS: usize = 14;

/// The least setting that gives a table of `keys` keys at least `bits` bits per key.
pub(super) fn filter_with_real_bits(keys: usize, bits: f64) -> Result<RocksFilter> {
    let (mut low, mut high) = SETTINGS;
    for _ in 0..MOST_STEPS {
        let middle = (low * high).sqrt();
        let excess = real_bits(keys, middle)? - bits;
        if excess < 0.0 {
            low = middle;
            continue;
        }
        high = middle;
        if excess <= SLACK_BITS {
            break;
        }
    }
    ensure!(high < SETTINGS.1, "Ribbon cannot use {bits} bits per key");
    Ok(RocksFilter::Ribbon(high))
}

/// Builds such a table in memory, and asks RocksDB for the size of its filter.
fn real_bits(keys: usize, setting: f64) -> Result<f64> {
    let dir = tempfile::tempdir()?;
    let mut options = options(RocksFilter::Ribbon(setting));
    options.set_env(&Env::mem_env()?);
    let db = DB::open(&options, dir.path())?;
    let file = dir.path().join("sample");
    let mut writer = SstFileWriter::create(&options);
    writer.open(&file)?;
    for key in 0..keys as u64 {
        writer.put(key.to_be_bytes(), [])?;
    }
    writer.finish()?;
    db.ingest_external_file(vec![file])?;
    Ok(8.0 * filter_bytes(&db)? as f64 / keys as f64)
}
