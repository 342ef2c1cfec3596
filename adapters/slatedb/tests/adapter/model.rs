//! Seeded writes, deletes, compactions and reopens lose no key, under each kind of filter.

use fusekv_slatedb::{FuseFilterPolicy, FuseKind, ScanShape};

use crate::site::{Compaction, Site, first_bytes};
use crate::workload::{Miss, PREFIX_LEN, Workload, assert_every_table_filters};

async fn run(seed: u64, policy: FuseFilterPolicy, filtered: &[Miss]) {
    let policies = || policy.clone().into_policies();
    let site = Site::in_memory();
    let mut workload = Workload::new(seed);
    for compaction in [Compaction::InWriter, Compaction::Off] {
        let db = site.writer(policies(), compaction).await;
        workload.write_tables(&db, 3).await;
        workload.check(&db).await;
        if compaction == Compaction::InWriter {
            site.wait_for_compaction().await;
        }
        db.close().await.unwrap();
        if compaction == Compaction::Off {
            site.compact(policies()).await;
        }

        let reader = site.reader(Some(policies())).await;
        workload.check(&reader.db).await;
        for miss in filtered {
            assert_every_table_filters(&reader, *miss).await;
        }
        reader.db.close().await.unwrap();
    }
}

fn with_prefixes() -> FuseFilterPolicy {
    FuseFilterPolicy::default().with_prefix_extractor(first_bytes(PREFIX_LEN))
}

#[tokio::test]
async fn whole_keys() {
    run(1, FuseFilterPolicy::default(), &[Miss::Get]).await;
}

#[tokio::test]
async fn whole_keys_and_prefixes() {
    run(2, with_prefixes(), &[Miss::Get, Miss::PrefixScan]).await;
}

#[tokio::test]
async fn prefixes_alone() {
    let policy = with_prefixes().with_whole_key_filtering(false);
    run(3, policy, &[Miss::Get, Miss::PrefixScan]).await;
}

#[tokio::test]
async fn scan_shapes() {
    let misses = [Miss::Get, Miss::PrefixScan, Miss::RangeScan];
    let policy = FuseFilterPolicy::default().with_scan_shape(ScanShape::delimiter(b'/', 1));
    run(6, policy.with_scan_shape(ScanShape::bits(38)), &misses).await;
    run(7, with_prefixes().with_scan_shape(ScanShape::bytes(3)), &misses).await;
}

#[tokio::test]
async fn the_papers_filters() {
    for (seed, kind) in [(4, FuseKind::ThreeWise), (5, FuseKind::FourWise)] {
        let policy = FuseFilterPolicy::new(16.5).unwrap().with_kind(kind);
        run(seed, policy, &[Miss::Get]).await;
    }
}
