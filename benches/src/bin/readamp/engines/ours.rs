//! fusekv, loaded and counted as `fusekv readamp` does it.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use fusekv::filter::{FilterPolicy, policy_by_name};
use fusekv::{Compression, Db, KeyspaceOptions};
use fusekv_benches::engine::{Engine, Fusekv};
use fusekv_readamp::parts::{CountedStore, Enough, Workload, load_tree, store_options};
use tempfile::TempDir;

use super::MEMTABLE_BYTES;
use crate::case::{Allocation, Case, DEFAULT_BITS, Data, Tree};

/// Tables written under this budget are wide enough for every point of a sweep.
const WIDEST_BITS: f64 = 20.0;
const WARM_UP: Enough = Enough { misses: 400_000, reads: 40_000 };

/// What decides the bytes of a store.
#[derive(PartialEq)]
struct Contents {
    data: Data,
    policy: String,
    bits: f64,
}

/// Keeps the last store, since a filter that narrows serves many rows from the same tables.
#[derive(Default)]
pub(crate) struct OurStores {
    last: Option<(Contents, TempDir)>,
}

impl OurStores {
    pub(crate) fn open(
        &mut self,
        case: &Case,
        policy_name: &str,
        allocation: Allocation,
        workload: &Workload,
    ) -> Result<CountedStore> {
        let policy = policy_by_name(policy_name).context("unknown policy")?;
        let bits = case.budget_bits_per_key;
        let contents = Contents {
            data: case.scene.data,
            policy: policy_name.to_owned(),
            bits: match policy.can_narrow() {
                true if bits <= DEFAULT_BITS => DEFAULT_BITS,
                true => bits.max(WIDEST_BITS),
                false => bits,
            },
        };
        let dir = match self.last.take().filter(|(kept, _)| *kept == contents) {
            Some((_, dir)) => dir,
            None => load(&contents, &policy, workload)?,
        };
        let path = self.last.insert((contents, dir)).1.path().join("store");
        let options = store_options(&policy, bits)
            .filter_allocation(allocation.into())
            .direct_io(case.scene.direct_io);
        let store = CountedStore::open(&path, options)?;

        let learns = policy.can_narrow() && allocation == Allocation::Traffic;
        if learns && let Some(mut misses) = workload.warm_up(case.scene.traffic()) {
            store.warm_up(&mut misses, WARM_UP, &mut |_| Ok(()))?;
        }
        let hidden = store.hidden_keys(workload, &mut |_| Ok(()))?;
        ensure!(hidden == 0, "the filters hide {hidden} stored keys");
        Ok(store)
    }
}

fn load(
    contents: &Contents,
    policy: &Arc<dyn FilterPolicy>,
    workload: &Workload,
) -> Result<TempDir> {
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("store");
    if contents.data.tree == Tree::Grown {
        grow(&path, contents, policy, workload)?;
    } else {
        load_tree(&path, store_options(policy, contents.bits), workload, &mut |_| Ok(()))?;
    }
    Ok(dir)
}

fn grow(
    path: &Path,
    contents: &Contents,
    policy: &Arc<dyn FilterPolicy>,
    workload: &Workload,
) -> Result<()> {
    let keyspace = KeyspaceOptions::default()
        .filter_policy(Arc::clone(policy))
        .compression(Compression::None)
        .table_size(contents.data.table_bytes as u64);
    let options = store_options(policy, contents.bits)
        .default_keyspace(keyspace)
        .memtable_size(MEMTABLE_BYTES)
        .background_threads(true)
        .compaction_paused(false);
    Fusekv::from(Db::open(path, options)?).grow(workload)
}
