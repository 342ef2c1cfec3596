//! Databases whose tables were written under other policies.

use std::sync::Arc;

use fusekv_slatedb::FuseFilterPolicy;
use slatedb::BloomFilterPolicy;

use crate::site::{Compaction, Policies, Site, first_bytes};
use crate::workload::{Miss, PREFIX_LEN, Workload, assert_every_table_filters, share_avoided};

/// One table under each list of policies.
async fn write_in_turn(lists: impl IntoIterator<Item = Policies>) -> (Site, Workload) {
    let site = Site::in_memory();
    let mut workload = Workload::new(7);
    for policies in lists {
        let db = site.writer(policies, Compaction::Off).await;
        workload.write_tables(&db, 1).await;
        db.close().await.unwrap();
    }
    (site, workload)
}

fn fuse(prefix_len: usize) -> FuseFilterPolicy {
    FuseFilterPolicy::default().with_prefix_extractor(first_bytes(prefix_len))
}

#[tokio::test]
async fn old_bloom_tables_keep_their_filters() {
    let ours = || fuse(PREFIX_LEN).into_policies();
    let plain: Policies = vec![Arc::new(BloomFilterPolicy::new(10))];
    let prefixed = BloomFilterPolicy::new(12).with_prefix_extractor(first_bytes(PREFIX_LEN));
    let (site, workload) = write_in_turn([plain, vec![Arc::new(prefixed) as _], ours()]).await;

    let reader = site.reader(Some(ours())).await;
    workload.check(&reader.db).await;
    assert_every_table_filters(&reader, Miss::Get).await;
    let share = share_avoided(&reader, Miss::PrefixScan).await;
    assert!((0.6..0.67).contains(&share), "two of three tables: {share}");

    site.compact(ours()).await;
    let reader = site.reader(Some(vec![Arc::new(fuse(PREFIX_LEN))])).await;
    workload.check(&reader.db).await;
    assert_every_table_filters(&reader, Miss::PrefixScan).await;
}

#[tokio::test]
async fn new_tables_carry_no_real_bloom_filter() {
    let policy = FuseFilterPolicy::default;
    let (site, _) = write_in_turn([policy().into_policies()]).await;
    let (alone, _) = write_in_turn([vec![Arc::new(policy()) as _]]).await;
    let with_token = site.manifest().await.l0()[0].sst.info.filter_len;
    let without = alone.manifest().await.l0()[0].sst.info.filter_len;
    assert_eq!(with_token - without, 16);
}

#[tokio::test]
async fn a_reader_with_bloom_filters_of_any_setting_finds_every_key() {
    for whole_keys in [true, false] {
        let ours = fuse(PREFIX_LEN).with_whole_key_filtering(whole_keys);
        let (site, workload) = write_in_turn([ours.into_policies()]).await;
        let bloom = BloomFilterPolicy::new(10)
            .with_prefix_extractor(first_bytes(PREFIX_LEN))
            .with_whole_key_filtering(whole_keys);
        let reader = site.reader(Some(vec![Arc::new(bloom)])).await;
        workload.check(&reader.db).await;
    }
}

#[tokio::test]
async fn a_change_of_extractor_or_of_whole_keys_loses_no_key() {
    let policies = [
        FuseFilterPolicy::default(),
        fuse(2),
        fuse(PREFIX_LEN).with_whole_key_filtering(false),
        fuse(PREFIX_LEN),
    ];
    let lists = policies.map(FuseFilterPolicy::into_policies);
    let (site, workload) = write_in_turn(lists.clone()).await;
    for policies in lists {
        workload.check(&site.reader(Some(policies)).await.db).await;
    }
}
