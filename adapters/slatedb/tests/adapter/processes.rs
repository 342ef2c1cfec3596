//! Writer, compactor and readers as separate processes, which share nothing but the object store.

use std::env;
use std::process::Command;
use std::sync::Arc;

use fusekv_slatedb::FuseFilterPolicy;
use object_store::local::LocalFileSystem;
use slatedb::BloomFilterPolicy;

use crate::s3;
use crate::site::{Compaction, Policies, Site, first_bytes};
use crate::workload::{Miss, PREFIX_LEN, Workload, assert_every_table_filters, share_avoided};

const ROLE: &str = "FUSEKV_TEST_ROLE";
const FOLDER: &str = "FUSEKV_TEST_FOLDER";
const TABLES_PER_WRITER: usize = 2;

/// Each role, and the number of writers that have run before it.
const ROLES: [(&str, usize); 8] = [
    ("bloom-writer", 0),
    ("writer", 1),
    ("reader", 2),
    ("compactor", 2),
    ("writer", 2),
    ("compactor", 3),
    ("reader", 3),
    ("stock-reader", 3),
];

#[tokio::test]
async fn on_the_local_file_system() {
    let Ok(path) = env::var(FOLDER) else {
        let folder = tempfile::tempdir().unwrap();
        return run_roles("on_the_local_file_system", folder.path().to_str().unwrap());
    };
    let store = Arc::new(LocalFileSystem::new_with_prefix(path).unwrap());
    let path = "db".to_owned();
    play_role(&Site { store, path }).await;
}

#[tokio::test]
#[ignore = "needs an S3 server: run ./test-s3"]
async fn on_s3() {
    let endpoint = env::var("FUSEKV_S3_ENDPOINT").expect("./test-s3 sets FUSEKV_S3_ENDPOINT");
    let bucket = env::var("FUSEKV_S3_BUCKET").expect("./test-s3 sets FUSEKV_S3_BUCKET");
    let Ok(path) = env::var(FOLDER) else {
        return run_roles("on_s3", &format!("test-{}", std::process::id()));
    };
    let store = s3::connect(&endpoint, &bucket).unwrap();
    play_role(&Site { store, path }).await;
}

/// Runs `test` again for each role in turn, in a new process.
fn run_roles(test: &str, folder: &str) {
    for (index, (role, _)) in ROLES.iter().enumerate() {
        let output = Command::new(env::current_exe().unwrap())
            .args(["--exact", &format!("processes::{test}")])
            .args(["--include-ignored", "--nocapture"])
            .env(ROLE, index.to_string())
            .env(FOLDER, folder)
            .output()
            .unwrap();
        let played = String::from_utf8_lossy(&output.stdout).contains(&format!("played {role}"));
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && played, "{role}: {errors}");
    }
}

async fn play_role(site: &Site) {
    let (role, writers_before) = ROLES[env::var(ROLE).unwrap().parse::<usize>().unwrap()];
    let mut workload = Workload::new(11);
    for _ in 0..writers_before * TABLES_PER_WRITER {
        workload.next_batch();
    }
    let extractor = || first_bytes(PREFIX_LEN);
    let ours = || {
        let policy = FuseFilterPolicy::default().with_prefix_extractor(extractor());
        policy.into_policies()
    };
    match role {
        "writer" | "bloom-writer" => {
            let bloom = BloomFilterPolicy::new(10).with_prefix_extractor(extractor());
            let policies: Policies = match role {
                "writer" => ours(),
                _ => vec![Arc::new(bloom)],
            };
            let db = site.writer(policies, Compaction::Off).await;
            workload.write_tables(&db, TABLES_PER_WRITER).await;
            db.close().await.unwrap();
        }
        "compactor" => site.compact(ours()).await,
        "reader" => {
            let reader = site.reader(Some(ours())).await;
            workload.check(&reader.db).await;
            assert_every_table_filters(&reader, Miss::Get).await;
            assert_every_table_filters(&reader, Miss::PrefixScan).await;
            reader.db.close().await.unwrap();
        }
        "stock-reader" => {
            let reader = site.reader(None).await;
            workload.check(&reader.db).await;
            assert_eq!(share_avoided(&reader, Miss::Get).await, 0.0);
            reader.db.close().await.unwrap();
        }
        _ => unreachable!(),
    }
    println!("played {role}");
}
