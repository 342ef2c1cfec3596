//! Sizes RocksDB's Ribbon filter in real bits. Its own setting is in "Bloom-equivalent" bits.

use anyhow::{Result, ensure};

use super::Rocks;
use crate::engine::{Engine, Setup, Side};

/// The range of settings that RocksDB honours.
const SETTINGS: (f64, f64) = (1.0, 100.0);
/// The most by which a filter may exceed its budget, unless its sizes come in coarser steps.
const SLACK_BITS: f64 = 0.004;
const MOST_STEPS: usize = 14;

impl Rocks {
    /// The least setting of Ribbon that gives a table of `keys` keys at least `bits` bits per key.
    pub fn ribbon_setting(keys: u64, bits: f64) -> Result<f64> {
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
        Ok(high)
    }
}

/// Builds such a table, and asks RocksDB for the size of its filter.
fn real_bits(keys: u64, setting: f64) -> Result<f64> {
    let dir = tempfile::tempdir()?;
    let store =
        Rocks::open(&dir.path().join("store"), Setup::counting(Side::RocksdbRibbon, setting))?;
    store.ingest([(0..keys).map(|key| (key.to_be_bytes(), []))], dir.path())?;
    Ok(8.0 * store.shape()?.filter_bytes as f64 / keys as f64)
}
