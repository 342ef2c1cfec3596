//! RocksDB.

use std::path::Path;

use anyhow::Result;
use fusekv_benches::rocks::{RocksFilter, RocksSetup, filter_bytes};
use fusekv_readamp::parts::{Subject, VALUE_BYTES, Workload, value_of};
use rocksdb::perf::{PerfContext, PerfMetric, PerfStatsLevel, set_perf_stats};
use rocksdb::{
    DB, IngestExternalFileOptions, Options, ReadOptions, SstFileWriter, WaitForCompactOptions,
    WriteBatch,
};
use tempfile::TempDir;

use super::ribbon::filter_with_real_bits;
use super::{MEMTABLE_BYTES, WRITES_PER_BATCH, runs_of};
use crate::case::{Case, Side, Tree};
use crate::measurement::Engine;

/// A self-grown tree has tables of many sizes. This keeps their mean from falling short.
const GROWN_MARGIN_BITS: f64 = 0.02;

pub(crate) struct Rocks {
    db: DB,
    read_options: ReadOptions,
    perf: PerfContext,
    _dir: TempDir,
}

pub(super) fn options(filter: RocksFilter) -> Options {
    let mut setup = RocksSetup::new(filter);
    setup.memtable_bytes = MEMTABLE_BYTES;
    let mut table = setup.table_options();
    // It fits filters to the allocator's size classes, which would make their size a matter of luck.
    table.set_optimize_filters_for_memory(false);
    let mut options = setup.options();
    options.set_block_based_table_factory(&table);
    options
}

impl Rocks {
    /// `run_bits` gives each run its own bits per key in place of the case's budget.
    pub(crate) fn load(
        case: &Case,
        workload: &Workload,
        run_bits: Option<Vec<f64>>,
    ) -> Result<Self> {
        let dir = tempfile::tempdir()?;
        let path = dir.path().join("db");
        let bits = case.budget_bits_per_key;
        let filter = |table_keys: usize, bits: f64| match case.side {
            Side::RocksNone => Ok(RocksFilter::None),
            Side::RocksBloom => Ok(RocksFilter::Bloom(case.budget_bits_per_key)),
            _ => filter_with_real_bits(table_keys, bits),
        };
        let mut options = if case.scene.data.tree == Tree::Grown {
            let table_bytes = case.scene.data.table_bytes;
            let table_keys = table_bytes / (size_of::<u128>() + VALUE_BYTES);
            let mut options = options(filter(table_keys, bits + GROWN_MARGIN_BITS)?);
            options.set_target_file_size_base(table_bytes as u64);
            grow(&path, &options, workload)?;
            options
        } else {
            let run_bits = run_bits.unwrap_or_else(|| vec![bits; workload.run_sizes().len()]);
            let filters = run_bits.iter().enumerate().map(|(run, &bits)| {
                let table_keys = workload.tables(run).map(|keys| keys.len()).max();
                filter(table_keys.unwrap_or(1), bits)
            });
            ingest(&path, &filters.collect::<Result<Vec<_>>>()?, workload)?
        };
        options.set_disable_auto_compactions(true);
        options.set_use_direct_reads(case.scene.direct_io);
        set_perf_stats(PerfStatsLevel::EnableCount);
        Ok(Self {
            db: DB::open(&options, &path)?,
            read_options: ReadOptions::default(),
            perf: PerfContext::default(),
            _dir: dir,
        })
    }
}

/// Ingests the oldest run first: each lands one level above the last.
fn ingest(path: &Path, filters: &[RocksFilter], workload: &Workload) -> Result<Options> {
    // Any of RocksDB's filter policies reads the filters of the others.
    let mut db_options = options(filters[0]);
    db_options.set_disable_auto_compactions(true);
    db_options.set_level_compaction_dynamic_level_bytes(false);
    let db = DB::open(&db_options, path)?;
    let mut moving = IngestExternalFileOptions::default();
    moving.set_move_files(true);
    for (run, &filter) in filters.iter().enumerate().rev() {
        let table_options = options(filter);
        let mut files = Vec::new();
        for keys in workload.tables(run) {
            let file = path.with_file_name(format!("{run}-{}.sst", files.len()));
            let mut writer = SstFileWriter::create(&table_options);
            writer.open(&file)?;
            for key in keys {
                writer.put(key, value_of(key))?;
            }
            writer.finish()?;
            files.push(file);
        }
        db.ingest_external_file_opts(&moving, files)?;
    }
    Ok(db_options)
}

fn grow(path: &Path, options: &Options, workload: &Workload) -> Result<()> {
    let db = DB::open(options, path)?;
    for keys in workload.sample(usize::MAX).chunks(WRITES_PER_BATCH) {
        let mut batch = WriteBatch::default();
        for key in keys {
            batch.put(key, value_of(key));
        }
        db.write_without_wal(batch)?;
    }
    db.flush()?;
    Ok(db.wait_for_compact(&WaitForCompactOptions::default())?)
}

impl Subject for Rocks {
    type Error = anyhow::Error;

    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(self.db.get_pinned_opt(key, &self.read_options)?)
    }

    fn reads(&self) -> Result<u64> {
        Ok(self.perf.metric(PerfMetric::BlockReadCount))
    }
}

impl Engine for Rocks {
    fn runs(&self) -> Result<Vec<usize>> {
        let files = self.db.live_files()?;
        Ok(runs_of(files.iter().map(|file| (file.level as usize, file.num_entries))))
    }

    fn filter_bytes(&self) -> Result<u64> {
        filter_bytes(&self.db)
    }

    fn filter_probes(&self) -> Option<u64> {
        let passed = self.perf.metric(PerfMetric::BloomSstHitCount);
        Some(passed + self.perf.metric(PerfMetric::BloomSstMissCount))
    }
}
