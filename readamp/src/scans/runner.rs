//! Loads a store for each kind of scan, and scans it without and with scan filters.

use std::ops::ControlFlow;

use fusekv::filter::default_policy;

use super::report::{ScanReport, ScanRow};
use crate::experiment::{Experiment, Keys};
use crate::parts::{
    CountedStore, ScanWorkload, Subject, WARM_UP_SCANS, load_tree, reads_per_scan, store_options,
    warm_up_scans,
};
use crate::progress::Tracker;
use crate::{Error, Progress};

const DEFAULT_SCANS: u64 = 100_000;
const MOST_SCANS: u64 = 10_000_000;
/// Scans that each read a block or more need fewer to tell their mean.
const SCANS_THAT_READ: usize = 10_000;
const LEAST_WARM_UP_SCANS: usize = 3000;
const STEPS_PER_ROW: usize = 4;

pub(crate) fn run(
    experiment: &Experiment,
    on_progress: &mut dyn FnMut(Progress<'_>) -> ControlFlow<()>,
) -> Result<ScanReport, Error> {
    if experiment.misses > Some(MOST_SCANS) {
        return Err(Error::InvalidSetting(format!("at most {MOST_SCANS} scans can be measured")));
    }
    let (shape, seed, mut rows) = (experiment.shape, experiment.seed, Vec::new());
    match &experiment.keys {
        Keys::Given(keys) => {
            let (prefixes, tracker) =
                (experiment.prefixes, &mut Tracker::new(STEPS_PER_ROW, on_progress));
            let workload = || ScanWorkload::given(keys, prefixes, shape, seed);
            rows.push(measure(experiment, format!("prefixes {prefixes}"), workload, tracker)?);
        }
        Keys::Generated(count) => {
            let patterns = &experiment.scan_patterns;
            let tracker = &mut Tracker::new(STEPS_PER_ROW * patterns.len(), on_progress);
            for &pattern in patterns {
                let workload = || ScanWorkload::generated(pattern, *count, shape, seed);
                rows.push(measure(experiment, pattern.to_string(), workload, tracker)?);
            }
        }
    }
    Ok(ScanReport {
        shape,
        seed,
        budget_bits_per_key: experiment.bits_per_key,
        warm_up_scans: warm_up_of(experiment),
        rows,
    })
}

fn measure(
    experiment: &Experiment,
    name: String,
    workload: impl FnOnce() -> Result<ScanWorkload, Error>,
    tracker: &mut Tracker<'_>,
) -> Result<ScanRow, Error> {
    tracker.begin(format!("loading {name}"))?;
    let (workload, parent) = (workload()?, &experiment.scratch_dir);
    let scratch = tempfile::Builder::new()
        .prefix("fusekv-readamp-")
        .tempdir_in(parent)
        .map_err(Error::scratch(parent))?;
    let path = scratch.path().join("store");
    let options = store_options(&default_policy(), experiment.bits_per_key);
    load_tree(&path, options.clone(), workload.tree(), &mut |share| tracker.tick(share))?;
    let options = options.direct_io(experiment.direct_io);

    let draw =
        |wants_rows, stream, count| Vec::from_iter(workload.scans(wants_rows, stream).take(count));
    let empty = draw(false, 0, experiment.misses.unwrap_or(DEFAULT_SCANS) as usize);
    let found = draw(true, 0, empty.len().min(SCANS_THAT_READ));
    tracker.begin(format!("scanning {name} without scan filters"))?;
    let store = CountedStore::open(&path, options.clone().scan_filters(false))?;
    let few_empty = &empty[..empty.len().min(SCANS_THAT_READ)];
    let unfiltered_reads_per_empty_scan =
        reads_per_scan(&store, few_empty, &mut |share| tracker.tick(share))?;
    let unfiltered_reads_per_found_scan =
        reads_per_scan(&store, &found, &mut |_| tracker.tick(1.0))?;
    store.db().close()?;

    tracker.begin(format!("learning {name}"))?;
    let store = CountedStore::open(&path, options)?;
    let (before, mut done) = (store.reads()?, 0);
    warm_up_scans(&store, &draw(false, 1, warm_up_of(experiment)), &mut |batch| {
        done += batch.len();
        tracker.tick(done as f64 / warm_up_of(experiment) as f64)
    })?;
    let warm_up_reads = store.reads()? - before;
    tracker.begin(format!("scanning {name}"))?;
    let reads_per_empty_scan = reads_per_scan(&store, &empty, &mut |share| tracker.tick(share))?;
    let reads_per_found_scan = reads_per_scan(&store, &found, &mut |_| tracker.tick(1.0))?;
    tracker.tick(1.0)?;

    let (stats, keys) = (store.db().stats(), workload.tree().key_count());
    store.db().close()?;
    scratch.close().map_err(Error::scratch(parent))?;
    let shapes = stats.keyspaces.iter().flat_map(|keyspace| &keyspace.scan_shapes);
    let scan_bytes: usize = shapes.clone().map(|shape| shape.memory_bytes).sum();
    Ok(ScanRow {
        pattern: name,
        keys,
        scan_shapes: shapes.map(|shape| shape.shape.to_string()).collect(),
        filter_bits_per_key: 8.0 * stats.filter_memory_bytes as f64 / keys as f64,
        scan_filter_bits_per_key: 8.0 * scan_bytes as f64 / keys as f64,
        warm_up_reads,
        empty_scans: empty.len(),
        unfiltered_reads_per_empty_scan,
        reads_per_empty_scan,
        unfiltered_reads_per_found_scan,
        reads_per_found_scan,
    })
}

/// As many scans as are measured, within limits.
fn warm_up_of(experiment: &Experiment) -> usize {
    (experiment.misses.unwrap_or(DEFAULT_SCANS) as usize).clamp(LEAST_WARM_UP_SCANS, WARM_UP_SCANS)
}
