//! fusekv, with nothing set but the filter budget.

use anyhow::Result;
use fusekv::Options;
use fusekv::filter::default_policy;
use fusekv_readamp::parts::{CountedStore, Scan, load_tree, store_options, warm_up_scans};
use tempfile::TempDir;

use crate::{BITS_PER_KEY, Case, Cost, Measured};

/// A store that can be opened any number of times.
pub(crate) struct Loaded(TempDir);

impl Loaded {
    pub(crate) fn new(case: &Case, options: Options) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        load_tree(&folder.path().join("store"), options, case.workload.tree(), &mut |_| Ok(()))?;
        Ok(Self(folder))
    }

    /// Read-only, so that no row affects another.
    pub(crate) fn open(&self, options: Options) -> Result<CountedStore> {
        Ok(CountedStore::open(&self.0.path().join("store"), options.read_only(true))?)
    }
}

pub(crate) fn options(bits_per_key: f64) -> Options {
    store_options(&default_policy(), bits_per_key)
}

/// Without scan filters, and then with those that it learns.
pub(crate) fn measure(case: &Case) -> Result<Vec<Measured>> {
    let loaded = Loaded::new(case, options(BITS_PER_KEY))?;
    let measured = |side: &str, store: &CountedStore, empty: &[Scan]| -> Result<_> {
        let empty = case.cost_of_scans(store, empty)?;
        let found = Some(case.cost_of_scans(store, &case.found)?);
        Ok(Measured { found, ..describe(case, side, store, empty) })
    };
    let off = loaded.open(options(BITS_PER_KEY).scan_filters(false))?;
    let store = loaded.open(options(BITS_PER_KEY))?;
    let warm_up = case.reads_of(|| Ok(warm_up_scans(&store, &case.warm_up, &mut |_| Ok(()))?))?;
    Ok(vec![
        measured("fusekv, scan filters off", &off, case.few_empty())?,
        Measured { warm_up: Some(warm_up), ..measured("fusekv", &store, &case.empty)? },
    ])
}

pub(crate) fn describe(case: &Case, side: &str, store: &CountedStore, empty: Cost) -> Measured {
    let stats = store.db().stats();
    let shapes = stats.keyspaces[0].scan_shapes.iter();
    let shapes =
        shapes.map(|it| format!("{} at {:.1}", it.shape, case.bits_per_key(it.memory_bytes)));
    Measured {
        side: side.to_owned(),
        setting: shapes.collect::<Vec<_>>().join(", "),
        bits_per_key: case.bits_per_key(stats.filter_memory_bytes),
        empty,
        found: None,
        warm_up: None,
    }
}
