//! Writes a SlateDB database with fuse filters, reads it back, and shows the requests avoided.
//!
//! ```text
//! cargo run --example fuse_in_slatedb                       # in a temporary local folder
//! cargo run --example fuse_in_slatedb -- ENDPOINT BUCKET    # on S3, under a new prefix
//! ```

mod counters;
mod s3;

use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use fusekv_slatedb::FuseFilterPolicy;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use slatedb::db_stats::{SST_FILTER_FALSE_POSITIVE_COUNT, SST_FILTER_NEGATIVE_COUNT};
use slatedb::{Db, DbReader, Settings, WriteBatch};
use slatedb_common::metrics::DefaultMetricsRecorder;

const KEYS: u32 = 5_000;

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = run().await else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {error}");
    ExitCode::from(2)
}

async fn run() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let mut settings = Settings {
        // SlateDB would otherwise retry a wrong endpoint or key for ever.
        object_store_max_retries: Some(1),
        ..Settings::default()
    };
    let args: Vec<String> = std::env::args().skip(1).collect();
    let store: Arc<dyn ObjectStore> = match &args[..] {
        [] => {
            // A local file system has no conditional updates, which boundary files need.
            if let Some(collector) = &mut settings.garbage_collector_options {
                collector.boundary_files_enabled = false;
            }
            Arc::new(LocalFileSystem::new_with_prefix(folder.path())?)
        }
        [endpoint, bucket] => s3::connect(endpoint, bucket)?,
        _ => return Err("usage: fuse_in_slatedb [ENDPOINT BUCKET]".into()),
    };
    let now = SystemTime::now().duration_since(UNIX_EPOCH)?;
    let path = format!("fusekv-example-{}", now.as_millis());
    println!("writing {path} in {store}");

    let db = Db::builder(path.as_str(), Arc::clone(&store))
        .with_settings(settings)
        .with_filter_policies(FuseFilterPolicy::default().into_policies())
        .build()
        .await?;
    let mut batch = WriteBatch::new();
    for id in 0..KEYS {
        batch.put(format!("user/{id:08}"), "a profile");
    }
    db.write(batch).await?;
    db.close().await?;

    let metrics = Arc::new(DefaultMetricsRecorder::new());
    let reader = DbReader::builder(path.as_str(), store)
        .with_filter_policies(FuseFilterPolicy::default().into_policies())
        .with_metrics_recorder(metrics.clone())
        .build()
        .await?;
    for id in 0..KEYS {
        assert!(reader.get(format!("user/{id:08}")).await?.is_some());
        assert!(reader.get(format!("user/{id:08}/absent")).await?.is_none());
    }
    reader.close().await?;

    let avoided = counters::total(&metrics, SST_FILTER_NEGATIVE_COUNT);
    let wasted = counters::total(&metrics, SST_FILTER_FALSE_POSITIVE_COUNT);
    println!("{KEYS} gets of absent keys: the filter avoided {avoided} reads and let {wasted} by");
    Ok(())
}
