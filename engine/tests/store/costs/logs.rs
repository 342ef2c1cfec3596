//! A long log costs no more memory than the limit, and is not replayed again and again.

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, Options};

use super::*;
use crate::support::*;

const ENTRIES: u64 = 24_000;

#[test]
fn replaying_a_long_log_stays_within_the_memory_limit() {
    const LIMIT: usize = 6 << 20;
    // The real disk, so that files are not counted as memory.
    let folder = tempfile::tempdir().unwrap();
    let (live, dead) = (folder.path().join("live"), folder.path().join("dead"));
    let options = || Options::default().background_threads(false);
    let db = Db::open(&live, options().memtable_size(64 << 20)).unwrap();
    (0..ENTRIES).for_each(|n| db.put(number(n), noise(n, 1000)).unwrap());
    std::fs::create_dir(&dead).unwrap();
    for file in std::fs::read_dir(&live).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), dead.join(file.file_name())).unwrap();
    }
    let open = || Db::open(&dead, options().memory_limit(LIMIT)).unwrap();
    let held = allocation_counter::measure(|| drop(open()));
    assert_eq!(open().iter().count() as u64, ENTRIES);
    assert!(held.bytes_max <= LIMIT as u64, "{held:?}");
}

#[test]
fn a_closed_store_opens_without_reading_its_writes_again() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    (0..4000).for_each(|n| db.put(number(n), noise(n, 1000)).unwrap());
    db.close().unwrap();
    let before = fs.counts().bytes_read;
    let db = open(on(&fs).read_only(true));
    assert!(fs.counts().bytes_read - before < 200_000);
    assert_eq!(db.iter().count(), 4000);
}
