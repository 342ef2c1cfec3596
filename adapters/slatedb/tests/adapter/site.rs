//! One database in an object store, and the writer, reader and compactor that open it.

use std::sync::Arc;
use std::time::Duration;

use object_store::ObjectStore;
use object_store::memory::InMemory;
use slatedb::admin::Admin;
use slatedb::config::{CompactionWorkerOptions, CompactorOptions, FlushOptions, FlushType};
use slatedb::db_stats::SST_FILTER_NEGATIVE_COUNT;
use slatedb::{
    CompactorBuilder, Db, DbReader, FilterPolicy, PrefixExtractor, PrefixTarget, Settings,
    VersionedManifest,
};
use slatedb_common::metrics::DefaultMetricsRecorder;

use crate::counters;

pub(crate) type Policies = Vec<Arc<dyn FilterPolicy>>;

const POLL: Duration = Duration::from_millis(20);

/// The first bytes of a key; shorter keys have no prefix.
struct FirstBytes {
    len: usize,
    name: String,
}

pub(crate) fn first_bytes(len: usize) -> Arc<dyn PrefixExtractor> {
    let name = format!("first-{len}");
    Arc::new(FirstBytes { len, name })
}

impl PrefixExtractor for FirstBytes {
    fn name(&self) -> &str {
        &self.name
    }

    fn prefix_len(&self, target: &PrefixTarget) -> Option<usize> {
        let (PrefixTarget::Point(bytes) | PrefixTarget::Prefix(bytes)) = target;
        (bytes.len() >= self.len).then_some(self.len)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Compaction {
    Off,
    InWriter,
}

pub(crate) struct Site {
    pub(crate) store: Arc<dyn ObjectStore>,
    pub(crate) path: String,
}

impl Site {
    pub(crate) fn in_memory() -> Self {
        Self { store: Arc::new(InMemory::new()), path: "db".to_owned() }
    }

    pub(crate) async fn writer(&self, policies: Policies, compaction: Compaction) -> Db {
        let settings = Settings {
            flush_interval: Some(POLL),
            manifest_poll_interval: POLL,
            min_filter_keys: 1,
            compactor_options: (compaction == Compaction::InWriter).then(eager_compaction),
            garbage_collector_options: None,
            object_store_max_retries: Some(2),
            ..Settings::default()
        };
        Db::builder(self.path.as_str(), Arc::clone(&self.store))
            .with_settings(settings)
            .with_filter_policies(policies)
            .build()
            .await
            .unwrap()
    }

    /// `None` leaves SlateDB's default policy.
    pub(crate) async fn reader(&self, policies: Option<Policies>) -> Reader {
        let metrics = Arc::new(DefaultMetricsRecorder::new());
        let mut builder = DbReader::builder(self.path.as_str(), Arc::clone(&self.store))
            .with_metrics_recorder(metrics.clone());
        if let Some(policies) = policies {
            builder = builder.with_filter_policies(policies);
        }
        let db = builder.build().await.unwrap();
        Reader { db, metrics }
    }

    /// Runs a stand-alone compactor until it has merged level 0.
    pub(crate) async fn compact(&self, policies: Policies) {
        let compactor = CompactorBuilder::new(self.path.as_str(), Arc::clone(&self.store))
            .with_options(eager_compaction())
            .with_filter_policies(policies)
            .build();
        let stop = async {
            self.wait_for_compaction().await;
            compactor.stop().await.unwrap();
        };
        let (ran, ()) = tokio::join!(compactor.run(), stop);
        ran.unwrap();
    }

    /// Returns once level 0, which must have two tables or more, has been merged into a run.
    pub(crate) async fn wait_for_compaction(&self) {
        let compacted = async {
            while self.manifest().await.l0().len() > 1 {
                tokio::time::sleep(POLL).await;
            }
        };
        let waited = tokio::time::timeout(Duration::from_secs(120), compacted).await;
        waited.expect("no compaction ran");
        assert!(!self.manifest().await.compacted().is_empty());
    }

    pub(crate) async fn manifest(&self) -> VersionedManifest {
        let admin = Admin::builder(self.path.as_str(), Arc::clone(&self.store)).build();
        admin.read_manifest(None).await.unwrap().unwrap()
    }
}

fn eager_compaction() -> CompactorOptions {
    CompactorOptions {
        poll_interval: POLL,
        commit_compacted_interval: POLL,
        scheduler_options: [("min_compaction_sources".to_owned(), "2".to_owned())].into(),
        worker: Some(CompactionWorkerOptions {
            compactions_poll_interval: POLL,
            min_filter_keys: 1,
            ..CompactionWorkerOptions::default()
        }),
        ..CompactorOptions::default()
    }
}

pub(crate) async fn flush_to_table(db: &Db) {
    let flush_type = FlushType::MemTable;
    let flushed = db.flush_with_options(FlushOptions { flush_type }).await;
    flushed.unwrap();
}

pub(crate) struct Reader {
    pub(crate) db: DbReader,
    metrics: Arc<DefaultMetricsRecorder>,
}

impl Reader {
    /// Tables that filters have ruled out so far.
    pub(crate) fn tables_skipped(&self) -> u64 {
        counters::total(&self.metrics, SST_FILTER_NEGATIVE_COUNT)
    }
}
