//! Object-store requests that absent keys cause in SlateDB, by its own counters.
//!
//! Every figure is a count, so the dev profile serves: `adapters/bench` runs it.

#[path = "../examples/fuse_in_slatedb/counters.rs"]
mod counters;
#[path = "../../bench-workload.rs"]
mod workload;

use std::sync::Arc;
use std::time::Duration;

use fusekv_slatedb::FuseFilterPolicy;
use slatedb::config::{FlushOptions, FlushType};
use slatedb::db_cache::moka::MokaCache;
use slatedb::db_cache::{DbCache, SplitCache};
use slatedb::db_stats::{SST_FILTER_FALSE_POSITIVE_COUNT, SST_FILTER_NEGATIVE_COUNT};
use slatedb::instrumented_object_store_stats::REQUEST_COUNT;
use slatedb::object_store::memory::InMemory;
use slatedb::{BloomFilterPolicy, Db, FilterPolicy, Settings, WriteBatch};
use slatedb_common::metrics::DefaultMetricsRecorder;
use workload::{Flags, Keys, Result, Shape, Wasted};

const TARGET: f64 = 6.0;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let flags = Flags::parse(&["keys", "reads", "shape"])?;
    let keys = Keys(flags.number("keys", 1_000_000, 100_000)?);
    let enough_reads = flags.number("reads", 1_000, 50)?;
    for shape in flags.shapes()? {
        println!("\nSlateDB, {} tree, {} keys", shape.name, keys.0);
        println!("One table per run; filters and indexes cached, data blocks not; in-memory store");
        println!("filter     runs  bits/key  probes/miss  misses    requests per 1,000 misses");
        let bloom = vec![Arc::new(BloomFilterPolicy::new(10)) as _];
        let bloom = measure("Bloom", bloom, keys, shape, enough_reads).await?;
        // A hundredth of a bit less pays for the longer name and the token Bloom filter.
        let fuse = FuseFilterPolicy::new(9.99)?.into_policies();
        let fuse = measure("fuse-ring", fuse, keys, shape, enough_reads).await?;
        fuse.print_gain("fuse-ring against Bloom", &bloom, Some(TARGET));
    }
    Ok(())
}

async fn measure(
    name: &str,
    policies: Vec<Arc<dyn FilterPolicy>>,
    keys: Keys,
    shape: Shape,
    enough_reads: u64,
) -> Result<Wasted> {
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
    let db = Db::builder("db", Arc::new(InMemory::new()))
        .with_settings(settings)
        .with_filter_policies(policies)
        .with_db_cache(metadata_cache(), 0)
        .with_metrics_recorder(metrics.clone())
        .build()
        .await?;
    for run in 0..shape.runs.len() {
        let mut batch = WriteBatch::new();
        for key in keys.in_run(shape, run) {
            batch.put(key, workload::value(&key));
        }
        db.write(batch).await?;
        let flush_type = FlushType::MemTable;
        db.flush_with_options(FlushOptions { flush_type }).await?;
    }

    // Also brings every filter and index into the cache.
    for run in 0..shape.runs.len() {
        let step = 1 + shape.runs[run] as usize / 2;
        for key in keys.in_run(shape, run).step_by(step) {
            if db.get(key).await?.as_deref() != Some(&workload::value(&key)) {
                return Err(format!("{name} lost a key").into());
            }
        }
    }

    let count = |name| counters::total(&metrics, name);
    let probes = || count(SST_FILTER_NEGATIVE_COUNT) + count(SST_FILTER_FALSE_POSITIVE_COUNT);
    let (requests_before, probes_before) = (count(REQUEST_COUNT), probes());
    let mut absent = workload::absent_keys();
    let mut wasted = Wasted::default();
    while wasted.wants_more(enough_reads) {
        for key in absent.by_ref().take(1_000) {
            if db.get(key).await?.is_some() {
                return Err(format!("{name} found an absent key").into());
            }
            wasted.misses += 1;
        }
        wasted.reads = count(REQUEST_COUNT) - requests_before;
    }

    let manifest = db.manifest();
    let filter_bytes: u64 = manifest.l0().iter().map(|t| t.sst.info.filter_len).sum();
    println!(
        "{name:<10} {:<5} {:<9.3} {:<12.2} {:<9} {wasted}",
        manifest.l0().len(),
        keys.bits_each(filter_bytes),
        (probes() - probes_before) as f64 / wasted.misses as f64,
        wasted.misses,
    );
    db.close().await?;
    Ok(wasted)
}

fn metadata_cache() -> Arc<dyn DbCache> {
    let cache = SplitCache::new().with_meta_cache(Some(Arc::new(MokaCache::new())));
    Arc::new(cache.build())
}
