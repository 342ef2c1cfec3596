//! One phase of one store, in a process of its own.

use std::{fs, io};

use anyhow::Result;
use fusekv_benches::data::{Id, Loaded};
use fusekv_benches::engine::{Engine, Shape, copy_store, warm_page_cache};
use fusekv_benches::process::{IoCounters, Meter, answer, peak_resident_bytes};
use fusekv_benches::with_engine;
use serde::{Deserialize, Serialize};

use crate::driver::{self, Measurement};
use crate::model::{Model, Round};
use crate::tree::{Store, Tree};
use crate::workload::Phase;

/// Enough for 1,000 false positives from Bloom. The read-amplification part counts more finely.
const COUNTED_MISSES: u64 = 100_000;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Request {
    Measure(Round),
    Survey,
    /// Completes or checks the store, and closes it.
    Finish,
}

/// A store at rest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Survey {
    #[serde(flatten)]
    pub(crate) shape: Shape,
    pub(crate) filter_bits_per_key: f64,
    pub(crate) probes_per_miss: Option<f64>,
    /// Read system calls, as the kernel counts them.
    pub(crate) reads_per_1000_misses: f64,
    pub(crate) space_amplification: f64,
}

/// What a phase took.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Usage {
    /// Bytes passed to write system calls, the log's too, per byte loaded. Only after a load.
    pub(crate) write_amplification: Option<f64>,
    pub(crate) peak_memory_bytes: u64,
}

/// Opens the store, says so, and answers requests until `Finish`.
pub(crate) fn serve(store: &str) -> Result<()> {
    let store: Store = serde_json::from_str(store)?;
    with_engine!(store.side, E => serve_with::<E>(&store))
}

fn serve_with<E: Engine>(store: &Store) -> Result<()> {
    let mut folder = store.folder();
    let copy = tempfile::tempdir_in(&store.root)?;
    if store.keep && store.phase == Phase::Mixed {
        copy_store(&folder, copy.path())?;
        folder = copy.path().to_owned();
    }
    let mut model = Model::new(Loaded::new(store.keys), store.tree.values());
    let meter = store.memory_bytes().map(|_| Meter::start()).transpose()?;
    let engine = E::open(&folder, store.setup())?;
    engine.settle()?;
    if store.phase == Phase::Read {
        warm_up(&engine, &model, store)?;
    }
    answer(&())?;
    for request in io::stdin().lines() {
        match serde_json::from_str(&request?)? {
            Request::Measure(round) => {
                let measurement = driver::measure(&engine, &mut model, round)?;
                let anonymous_bytes = meter.as_ref().map(Meter::take_peak_bytes).transpose()?;
                answer(&Measurement { anonymous_bytes, ..measurement })?;
            }
            Request::Survey => answer(&survey(&engine, store)?)?,
            Request::Finish => {
                let write_amplification = finish(&engine, &model, store)?;
                drop((engine, copy));
                if store.phase == Phase::Load {
                    fs::write(store.built_marker(), "")?;
                }
                let peak_memory_bytes = peak_resident_bytes()?;
                return answer(&Usage { write_amplification, peak_memory_bytes });
            }
        }
    }
    Ok(())
}

/// Checks all of the store, and fills the caches that its rows count on.
fn warm_up(engine: &impl Engine, model: &Model, store: &Store) -> Result<()> {
    if store.tree != Tree::Direct {
        // RocksDB drops the tables that it ingests from the page cache.
        warm_page_cache(&store.folder())?;
    }
    driver::check_all(engine, model)?;
    if store.tree == Tree::Cached { driver::get_all(engine, model) } else { Ok(()) }
}

fn finish(engine: &impl Engine, model: &Model, store: &Store) -> Result<Option<f64>> {
    match (store.phase, store.tree.load()) {
        (Phase::Load, Some(_)) => {
            engine.flush()?;
            engine.settle()?;
            return Ok(Some(IoCounters::now()?.written_bytes as f64 / store.data_bytes() as f64));
        }
        (Phase::Load, None) => {
            let weights = store.tree.run_weights();
            engine.ingest_runs(model.loaded, weights, |id| id.value(0), &store.root)?;
        }
        (Phase::Read, _) => {}
        (Phase::Mixed, _) => driver::check_all(engine, model)?,
    }
    Ok(None)
}

fn survey(engine: &impl Engine, store: &Store) -> Result<Survey> {
    let (probes_before, reads_before) = (engine.filter_probes(), IoCounters::now()?.read_calls);
    let mut absent = (0..COUNTED_MISSES.min(store.keys)).map(Id::absent);
    let misses = absent.size_hint().0 as f64;
    absent.try_for_each(|id| engine.get(&id.key(), |found| id.check(None, found)))?;
    let reads = IoCounters::now()?.read_calls - reads_before;
    let (probes, shape) = (engine.filter_probes().zip(probes_before), engine.shape()?);
    Ok(Survey {
        filter_bits_per_key: shape.filter_bytes as f64 * 8.0 / store.keys as f64,
        probes_per_miss: probes.map(|(after, before)| (after - before) as f64 / misses),
        reads_per_1000_misses: 1000.0 * reads as f64 / misses,
        space_amplification: shape.table_bytes as f64 / store.data_bytes() as f64,
        shape,
    })
}
