//! `benches/run slatedb`: the object-store requests that absent keys cause, by SlateDB's counters.

#[path = "../../../adapters/slatedb/examples/fuse_in_slatedb/counters.rs"]
mod counters;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use fusekv_benches::{CommonArgs, Ratio, Table, Wasted, check_hits, parse_count};
use fusekv_readamp::Shape;
use fusekv_readamp::parts::{Subject, Workload, value_of};
use fusekv_slatedb::FuseFilterPolicy;
use serde_json::json;
use slatedb::config::{FlushOptions, FlushType};
use slatedb::db_cache::SplitCache;
use slatedb::db_cache::moka::MokaCache;
use slatedb::instrumented_object_store_stats::REQUEST_COUNT;
use slatedb::object_store::memory::InMemory;
use slatedb::{BloomFilterPolicy, Db, FilterPolicy, Settings, WriteBatch};
use slatedb_common::metrics::DefaultMetricsRecorder;
use tokio::runtime::Runtime;

/// Enough to bring every filter and index into the cache.
const HITS: usize = 50_000;

/// Measures our filters inside SlateDB
#[derive(Parser)]
#[command(name = "benches/run slatedb")]
struct Args {
    #[command(flatten)]
    common: CommonArgs,
    /// The keys in a tree [default: 1M]
    #[arg(long, value_parser = parse_count)]
    keys: Option<u64>,
    /// The shapes of the trees
    #[arg(long, alias = "shape", value_delimiter = ',', default_value = "settled,busy")]
    shapes: Vec<Shape>,
    /// The wasted requests to count in each row [default: 5k]
    #[arg(long, value_parser = parse_count)]
    reads: Option<u64>,
}

struct Slate<'a> {
    db: Db,
    metrics: Arc<DefaultMetricsRecorder>,
    runtime: &'a Runtime,
}

fn main() -> Result<()> {
    let Args { common, keys, shapes, reads } = Args::parse();
    let reads = reads.unwrap_or(common.pick(50, 5_000));
    let keys = keys.unwrap_or(common.pick(100_000, 1_000_000)) as usize;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    println!("{keys} keys; one table to a run; filters and indexes cached, data blocks not");
    let mut table = Table::new(["tree", "filter", "bits per key", "requests per 1,000 misses"]);
    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    for shape in shapes {
        let workload = &Workload::generated(keys, shape, 1)?;
        let mut measure = |filter: &str, policies| -> Result<Wasted> {
            let slate = runtime.block_on(Slate::load(&runtime, policies, workload))?;
            check_hits(&slate, workload, HITS)?;
            let wasted = Wasted::count(&slate, workload, reads)?;
            let bits = 8.0 * slate.filter_bytes() as f64 / keys as f64;
            runtime.block_on(slate.db.close())?;
            let requests = wasted.per_thousand().to_string();
            table.row([shape.to_string(), filter.to_owned(), format!("{bits:.3}"), requests]);
            rows.push(
                json!({"tree": shape, "filter": filter, "bits_per_key": bits, "wasted": wasted}),
            );
            Ok(wasted)
        };
        let bloom = measure("Bloom", vec![Arc::new(BloomFilterPolicy::new(10)) as _])?;
        // A hundredth of a bit less pays for the longer name and the token Bloom filter.
        let fuse = measure("fuse-ring", FuseFilterPolicy::new(9.99)?.into_policies())?;
        ratios.push(Ratio::new(format!("Bloom's requests over ours, {shape}"), bloom.times(fuse)));
    }
    println!("{table}");
    Ratio::print(&ratios);
    common.write_json("slatedb", &rows)
}

impl<'a> Slate<'a> {
    async fn load(
        runtime: &'a Runtime,
        policies: Vec<Arc<dyn FilterPolicy>>,
        workload: &Workload,
    ) -> Result<Self> {
        let metrics = Arc::new(DefaultMetricsRecorder::new());
        // Nothing in the background may change the tree or make requests.
        let settings = Settings {
            manifest_poll_interval: Duration::from_secs(86_400),
            min_filter_keys: 1,
            l0_sst_size_bytes: 1 << 30,
            max_unflushed_bytes: 1 << 31,
            compactor_options: None,
            garbage_collector_options: None,
            ..Settings::default()
        };
        let cache = SplitCache::new().with_meta_cache(Some(Arc::new(MokaCache::new())));
        let db = Db::builder("db", Arc::new(InMemory::new()))
            .with_settings(settings)
            .with_filter_policies(policies)
            .with_db_cache(Arc::new(cache.build()), 0)
            .with_metrics_recorder(metrics.clone())
            .build()
            .await?;
        for run in (0..workload.run_sizes().len()).rev() {
            let mut batch = WriteBatch::new();
            workload.tables(run).flatten().for_each(|key| batch.put(key, value_of(key)));
            db.write(batch).await?;
            db.flush_with_options(FlushOptions { flush_type: FlushType::MemTable }).await?;
        }
        Ok(Self { db, metrics, runtime })
    }

    fn filter_bytes(&self) -> u64 {
        self.db.manifest().l0().iter().map(|table| table.sst.info.filter_len).sum()
    }
}

impl Subject for Slate<'_> {
    type Error = anyhow::Error;

    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(self.runtime.block_on(self.db.get(key))?)
    }

    fn reads(&self) -> Result<u64> {
        Ok(counters::total(&self.metrics, REQUEST_COUNT))
    }
}
