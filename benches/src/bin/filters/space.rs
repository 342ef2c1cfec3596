//! What can be counted: the size of each filter, its false positives, and its builder's scratch.

use anyhow::{Result, ensure};
use fusekv_benches::{Spread, Table, format_count};
use fusekv_filter::{FilterSize, FuseBuilder, FuseKind, FuseView};
use serde::Serialize;

use crate::heap;
use crate::race::random_keys;

const WIDTH: u8 = 8;

#[derive(Serialize)]
pub(crate) struct Row {
    pub filter: &'static str,
    pub keys: usize,
    bits_per_key: Spread,
    /// Over `WIDTH` bits per key, the least that any filter of this rate can take.
    pub overhead_percent: Spread,
    /// The measured false-positive rate, divided by `2^-WIDTH`.
    relative_rate: f64,
    /// The peak of the heap, less the filter itself.
    scratch_bytes_per_key: f64,
}

/// Small filters differ from one set of keys to the next, so up to 100 sets share the `queries`.
pub(crate) fn measure(kind: FuseKind, keys: usize, queries: usize) -> Result<Row> {
    let sets = (1_000_000 / keys).clamp(1, 100);
    let absent = random_keys::<u64>(queries / sets, 0);
    let (mut bits, mut passed, mut scratch) = (Vec::new(), 0, 0);
    for set in 1..=sets {
        let hashes = random_keys::<u64>(keys, set as u64);
        let (bytes, peak) = heap::peak_growth(|| {
            let mut builder = FuseBuilder::new(kind, FilterSize::Width(WIDTH))?;
            hashes.iter().for_each(|&hash| builder.add_hash(hash));
            builder.finish()
        });
        let bytes = bytes?;
        let view = FuseView::open(&bytes)?;
        ensure!(hashes.iter().all(|&hash| view.contains_hash(hash)), "{kind}: false negative");
        passed += absent.iter().filter(|&&hash| view.contains_hash(hash)).count();
        bits.push(bytes.len() as f64 * 8.0 / keys as f64);
        scratch = scratch.max(peak - bytes.len());
    }
    Ok(Row {
        filter: kind.name(),
        keys,
        overhead_percent: Spread::of(
            bits.iter().map(|bits| (bits / f64::from(WIDTH) - 1.0) * 100.0),
        ),
        bits_per_key: Spread::of(bits),
        relative_rate: (passed << WIDTH) as f64 / (absent.len() * sets) as f64,
        scratch_bytes_per_key: scratch as f64 / keys as f64,
    })
}

pub(crate) fn table(rows: &[Row]) -> Table {
    let mut table = Table::new([
        "keys",
        "filter",
        "bits per key",
        "over the bound, %",
        "rate × 256",
        "scratch, bytes per key",
    ]);
    for row in rows {
        table.row([
            format_count(row.keys as u64),
            row.filter.to_owned(),
            format!("{:.3}", row.bits_per_key.median),
            row.overhead_percent.to_string(),
            format!("{:.3}", row.relative_rate),
            format!("{:.1}", row.scratch_bytes_per_key),
        ]);
    }
    table
}
