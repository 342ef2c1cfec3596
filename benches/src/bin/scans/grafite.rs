//! The `grafite` crate's range filter, one for each run. A pass counts as a read.

use anyhow::{Result, ensure};
use fusekv_readamp::ScanPattern;
use fusekv_readamp::parts::Scan;
use grafite::{PairwiseIndependentHasher, RangeFilter};

use crate::{BITS_PER_KEY, Case, Cost, Measured};

/// Its false positives grow with the length of a range, so it may drop this many low bits of each key.
const SHIFTS: [u32; 7] = [0, 2, 4, 12, 13, 14, 15];
/// What its Elias-Fano coding takes beside the bits that lower the false positives.
const OVERHEAD_BITS: f64 = 2.0;

/// `None` unless the keys are integers.
pub(crate) fn measure(case: &Case) -> Result<Option<Measured>> {
    if !matches!(case.pattern, Some(ScanPattern::Windows | ScanPattern::Integers)) {
        return Ok(None);
    }
    let tried = SHIFTS.into_iter().map(|shift| with_shift(case, shift));
    Measured::best(tried.collect::<Result<_>>()?).map(Some)
}

fn with_shift(case: &Case, shift: u32) -> Result<Measured> {
    let tree = case.workload.tree();
    let sizes = tree.run_sizes();
    // It gets our allocation too: a run's bits per key fall by one as its size doubles.
    let mean_log: f64 = sizes.iter().map(|&it| it as f64 * (it as f64).log2()).sum::<f64>()
        / tree.key_count() as f64;
    let mut filters = Vec::new();
    for (run, &size) in sizes.iter().enumerate() {
        let bits = BITS_PER_KEY - OVERHEAD_BITS + mean_log - (size as f64).log2();
        let hasher =
            PairwiseIndependentHasher::new_with_reduced((size as f64 * bits.exp2()) as u64);
        filters.push(RangeFilter::new(
            tree.tables(run).flatten().map(|key| integer(key) >> shift),
            hasher,
        ));
    }
    let passes = |scan: &Scan| {
        let last = scan.end.as_deref().map_or(u64::MAX, |end| integer(end) - 1);
        filters.iter().filter(|it| it.query(integer(&scan.start) >> shift..=last >> shift)).count()
    };
    let hidden = case.found.iter().filter(|scan| passes(scan) == 0).count();
    let mean = |scans: &[Scan]| scans.iter().map(passes).sum::<usize>() as f64 / scans.len() as f64;
    ensure!(hidden == 0, "Grafite hides the rows of {hidden} scans");
    Ok(Measured {
        side: "Grafite".to_owned(),
        setting: format!("{shift} low bits dropped"),
        bits_per_key: case.bits_per_key(filters.iter().map(|filter| filter.ef.heap_size()).sum()),
        empty: Cost { reads: mean(&case.empty), bytes: None },
        found: Some(Cost { reads: mean(&case.found), bytes: None }),
        warm_up: None,
    })
}

fn integer(key: &[u8]) -> u64 {
    key.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
