//! RocksDB databases that differ in nothing but their filters.

use anyhow::Result;
use fusekv_benches::engine::{Engine, Reader, Rocks, Setup, warm_page_cache};
use fusekv_readamp::parts::{Subject, Workload, value_of};
use tempfile::TempDir;

/// The three oldest runs go to these levels, and the rest stay in level 0.
const LEVELS: [i32; 3] = [6, 5, 4];

pub(crate) struct Tree {
    pub(crate) rocks: Rocks,
    /// For a tree of the workload's own shape, the bits per key of each run.
    pub(crate) run_bits: Vec<f64>,
    /// After the database, so that it is removed once that has closed.
    folder: TempDir,
}

impl Tree {
    /// The workload's runs, with compaction paused. `setup` chooses by the index of the run.
    pub(crate) fn fixed(workload: &Workload, setup: impl Fn(usize) -> Setup) -> Result<Self> {
        let (folder, sizes) = (tempfile::tempdir()?, workload.run_sizes());
        let (mut run_bits, mut bytes_before) = (vec![0.0; sizes.len()], 0);
        for (age, run) in (0..sizes.len()).rev().enumerate() {
            let rocks = Rocks::open(folder.path(), setup(run))?;
            let entries = workload.tables(run).flatten().map(|key| (key, value_of(key)));
            rocks.write_run(entries, LEVELS.get(age).copied().unwrap_or(0))?;
            let bytes = rocks.shape()?.filter_bytes;
            run_bits[run] = 8.0 * (bytes - bytes_before) as f64 / sizes[run] as f64;
            bytes_before = bytes;
        }
        Ok(Self { rocks: Rocks::open(folder.path(), setup(0))?, run_bits, folder })
    }

    /// What RocksDB makes of the keys in random order, with memtables the size of a table.
    pub(crate) fn grown(workload: &Workload, setup: Setup) -> Result<Self> {
        let (folder, memtable_bytes) =
            (tempfile::tempdir()?, setup.table_bytes.map(|bytes| bytes as usize));
        let rocks =
            Rocks::open(folder.path(), Setup { memtable_bytes, fixed_tree: false, ..setup })?;
        rocks.grow(workload)?;
        Ok(Self { rocks, run_bits: Vec::new(), folder })
    }

    pub(crate) fn bits_per_key(&self, workload: &Workload) -> Result<f64> {
        Ok(8.0 * self.rocks.shape()?.filter_bytes as f64 / workload.key_count() as f64)
    }

    pub(crate) fn warm_page_cache(&self) -> Result<()> {
        Ok(warm_page_cache(self.folder.path())?)
    }
}

impl Subject for Tree {
    type Error = anyhow::Error;

    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Reader::get(&self.rocks, key, |found| Ok(found.map(<[u8]>::to_vec)))
    }

    fn reads(&self) -> Result<u64> {
        Ok(self.rocks.block_reads().unwrap_or(0))
    }
}
