//! RocksDB and fjall, with the workload in them.

use std::cell::Cell;

use anyhow::Result;
use fusekv_benches::engine::{self, Engine, Rocks, Setup};
use fusekv_benches::process::IoCounters;
use fusekv_readamp::parts::{Subject, VALUE_BYTES, Workload, value_of};
use tempfile::TempDir;

use super::MEMTABLE_BYTES;
use crate::case::{Case, Side, Tree};

/// A self-grown tree has tables of many sizes. This keeps their mean from falling short.
const GROWN_MARGIN_BITS: f64 = 0.02;

pub(crate) struct Peer<E> {
    pub(crate) engine: E,
    /// The read calls spent on reading the operating system's counters.
    own_calls: Cell<u64>,
    _dir: TempDir,
}

impl<E: Engine> Peer<E> {
    /// `run_bits` gives each run its own bits per key in place of the case's budget.
    pub(crate) fn load(
        case: &Case,
        workload: &Workload,
        run_bits: Option<Vec<f64>>,
    ) -> Result<Self> {
        let (dir, bits, data) = (tempfile::tempdir()?, case.budget_bits_per_key, case.scene.data);
        let path = dir.path().join("store");
        let setup = |table_keys: usize, real_bits: f64| -> Result<Setup> {
            let (side, setting) = match case.side {
                Side::Fjall => (engine::Side::Fjall, bits),
                Side::RocksNone => (engine::Side::RocksdbBloom, 0.0),
                Side::RocksBloom => (engine::Side::RocksdbBloom, bits),
                _ => (
                    engine::Side::RocksdbRibbon,
                    Rocks::ribbon_setting(table_keys as u64, real_bits)?,
                ),
            };
            Ok(Setup { memtable_bytes: Some(MEMTABLE_BYTES), ..Setup::counting(side, setting) })
        };
        let last = if data.tree == Tree::Grown {
            let table_keys = data.table_bytes / (size_of::<u128>() + VALUE_BYTES);
            let setup = setup(table_keys, bits + GROWN_MARGIN_BITS)?;
            let table_bytes = Some(data.table_bytes as u64);
            E::open(&path, Setup { table_bytes, fixed_tree: false, ..setup })?.grow(workload)?;
            setup
        } else {
            let ingest = |run: usize| -> Result<Setup> {
                let table_keys = workload.tables(run).map(|keys| keys.len()).max().unwrap_or(1);
                let setup = setup(table_keys, run_bits.as_ref().map_or(bits, |bits| bits[run]))?;
                let tables = workload.tables(run).map(|keys| keys.map(|key| (key, value_of(key))));
                E::open(&path, setup)?.ingest(tables, tempfile::tempdir_in(&dir)?.path())?;
                Ok(setup)
            };
            // The oldest run goes first: each lands just above the last.
            (1..workload.run_sizes().len()).rev().try_for_each(|run| ingest(run).map(drop))?;
            ingest(0)?
        };
        // Only a reopen pins the filters of fjall's ingested tables. Any of RocksDB's filter
        // policies reads the filters of the others.
        let engine = E::open(&path, Setup { direct_io: case.scene.direct_io, ..last })?;
        Ok(Self { engine, own_calls: Cell::new(0), _dir: dir })
    }
}

impl<E: Engine> Subject for Peer<E> {
    type Error = anyhow::Error;

    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        self.engine.get(key, |found| Ok(found.map(<[u8]>::to_vec)))
    }

    fn reads(&self) -> Result<u64> {
        if let Some(reads) = self.engine.block_reads() {
            return Ok(reads);
        }
        // Two looks in a row show what one look costs.
        let (first, second) = (IoCounters::now()?.read_calls, IoCounters::now()?.read_calls);
        Ok(first - self.own_calls.replace(self.own_calls.get() + 2 * (second - first)))
    }
}
