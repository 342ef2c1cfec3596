//! A store with what format 2 added: operands and expiring entries, in tables and in a log. One of
//! its tables has a scan filter.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fusekv::filter::ScanShape;
use fusekv::fs::sim::SimFileSystem;
use fusekv::{Append, Clock, Compression, Counter, Db, KeyspaceOptions, Options, WriteOptions};

use crate::stores::{STORE, check, quiet};

const MINUTE: Duration = Duration::from_secs(60);

#[derive(Debug)]
struct Stopped(Duration);

impl Clock for Stopped {
    fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000) + self.0
    }
}

fn after(time: Duration) -> Options {
    quiet().clock(Arc::new(Stopped(time)))
}

fn write_store(fs: &SimFileSystem) -> fusekv::Result<Db> {
    let plain = KeyspaceOptions::default().compression(Compression::None).zstd_level(9);
    let appending = plain.clone().merge_operator(Arc::new(Append));
    let options = after(Duration::ZERO).file_system(Arc::new(fs.clone()));
    let db = Db::open(STORE, options.default_keyspace(appending))?;
    let counting = plain.merge_operator(Arc::new(Counter)).scan_shapes([ScanShape::bytes(2)]);
    let counts = db.keyspace("counts", counting.ttl(60 * MINUTE))?;
    let brief = db.writer(WriteOptions::default().ttl(MINUTE));

    db.put("list", "a").and_then(|()| db.put("old", "covered"))?;
    db.flush()?;
    db.merge("list", "b").and_then(|()| brief.put("old", "expires"))?;
    counts.merge("hits", 2u64.to_le_bytes())?;
    db.flush()?;
    db.merge("list", "c").and_then(|()| db.merge("old", "with its base"))?;
    counts.merge("hits", 3u64.to_le_bytes()).and_then(|()| counts.put("lasts", "an hour"))?;
    Ok(db)
}

fn check_contents(db: &Db) {
    let counts = db.open_keyspace("counts").unwrap();
    let entries: Vec<_> = db.iter().chain(counts.iter()).map(Result::unwrap).collect();
    let expected = [("list", "abc"), ("hits", "\x05\0\0\0\0\0\0\0"), ("lasts", "an hour")];
    assert_eq!(entries, expected.map(|(key, value)| (key.into(), value.into())));
    let stats = counts.keyspace_stats();
    assert_eq!((stats.ttl, stats.scan_shapes[0].shape), (Some(60 * MINUTE), ScanShape::bytes(2)));
}

#[test]
fn a_store_as_a_crash_and_a_close_left_it() {
    let fs = SimFileSystem::new();
    let db = write_store(&fs).unwrap();
    check("crashed-2", &fs.after_process_death(), &after(MINUTE), check_contents);
    db.close().unwrap();
    check("closed-2", &fs, &after(MINUTE), check_contents);
}
