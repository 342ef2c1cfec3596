//! Small stores on the simulated disk, and keys to put in them.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use fusekv::filter::policy_by_name;
use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::TableWriter;
use fusekv::{Bytes, Db, Keyspace, KeyspaceOptions, LevelStats, Options, Result, TableStats};

pub(crate) const STORE: &str = "/store";

/// How long a test waits for what must happen. It only turns a hang into a failure.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) type Entry = (Vec<u8>, Vec<u8>);

/// Options with no background threads, so that a test decides when work happens.
pub(crate) fn on(fs: &SimFileSystem) -> Options {
    Options::default().file_system(Arc::new(fs.clone())).background_threads(false)
}

/// Memtables and tables so small that a few thousand keys make a deep tree.
pub(crate) fn tiny(fs: &SimFileSystem) -> Options {
    on(fs).memtable_size(4 << 10).default_keyspace(tiny_tables())
}

pub(crate) fn tiny_tables() -> KeyspaceOptions {
    KeyspaceOptions::default().block_size(256).table_size(2 << 10)
}

pub(crate) fn with_policy(name: &str) -> KeyspaceOptions {
    KeyspaceOptions::default().filter_policy(policy_by_name(name).unwrap())
}

pub(crate) fn open(options: Options) -> Db {
    Db::open(STORE, options).unwrap()
}

/// Keys sort as their numbers do.
pub(crate) fn key(number: u32) -> Vec<u8> {
    format!("key{number:08}").into_bytes()
}

/// A key that no test writes, just after `key(number)`.
pub(crate) fn absent_key(number: u32) -> Vec<u8> {
    format!("key{number:08}?").into_bytes()
}

pub(crate) fn value(number: u32) -> Vec<u8> {
    format!("value {:x}", u64::from(number).wrapping_mul(0x9e37_79b9_7f4a_7c15)).into_bytes()
}

/// The numbers below `count`, in an order that makes every memtable span the key range.
pub(crate) fn scattered(count: u32) -> impl Iterator<Item = u32> + Clone {
    const PRIME: u64 = 2_654_435_761;
    (0..count).map(move |i| (u64::from(i) * PRIME % u64::from(count)) as u32)
}

pub(crate) fn fill(keyspace: &Keyspace, numbers: impl IntoIterator<Item = u32>) {
    for number in numbers {
        keyspace.put(key(number), value(number)).unwrap();
    }
}

/// Checks by point reads and by a scan that the keyspace holds these ascending numbers, and no more.
#[track_caller]
pub(crate) fn assert_holds(keyspace: &Keyspace, numbers: impl Iterator<Item = u32>) {
    let expected: Vec<Entry> = numbers.map(|number| (key(number), value(number))).collect();
    for (key, value) in &expected {
        assert_eq!(get(keyspace, key).as_ref(), Some(value), "{}", key.escape_ascii());
    }
    let found = entries(keyspace.iter());
    assert_eq!(found.len(), expected.len());
    assert!(found == expected, "a scan differs from the point reads");
}

pub(crate) fn get(keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    keyspace.get(key).unwrap().map(Vec::from)
}

pub(crate) fn entry(found: Result<(Bytes, Bytes)>) -> Entry {
    let (key, value) = found.unwrap();
    (key.into(), value.into())
}

pub(crate) fn entries(iter: impl Iterator<Item = Result<(Bytes, Bytes)>>) -> Vec<Entry> {
    iter.map(entry).collect()
}

/// Writes a table outside the store, for `keyspace` to ingest. `None` is a deletion.
pub(crate) fn write_table(
    keyspace: &Keyspace,
    entries: impl IntoIterator<Item = (Vec<u8>, Option<Vec<u8>>)>,
) -> PathBuf {
    static FILES: AtomicU64 = AtomicU64::new(0);
    let path = PathBuf::from(format!("/table-{}.sst", FILES.fetch_add(1, Relaxed)));
    let mut writer = TableWriter::create(&path, &keyspace.table_options()).unwrap();
    for (key, value) in entries {
        match value {
            Some(value) => writer.put(key, value).unwrap(),
            None => writer.delete(key).unwrap(),
        }
    }
    writer.finish().unwrap();
    path
}

pub(crate) fn table_of(keyspace: &Keyspace, numbers: impl IntoIterator<Item = u32>) -> PathBuf {
    let entries = numbers.into_iter().map(|n| (key(n), Some(value(n))));
    write_table(keyspace, entries)
}

/// The tables of all keyspaces.
pub(crate) fn tables(db: &Db) -> Vec<TableStats> {
    let keyspaces = db.stats().keyspaces.into_iter();
    keyspaces.flat_map(|keyspace| keyspace.tables).collect()
}

pub(crate) fn sum_levels(db: &Db, counter: fn(&LevelStats) -> u64) -> u64 {
    db.stats().levels.iter().map(counter).sum()
}

/// The read calls that reach the disk during `work`.
pub(crate) fn reads_during(fs: &SimFileSystem, work: impl FnOnce()) -> u64 {
    let before = fs.counts().reads;
    work();
    fs.counts().reads - before
}

/// Every file in a folder, with its bytes.
pub(crate) fn files(fs: &SimFileSystem, folder: &str) -> BTreeMap<OsString, Vec<u8>> {
    let folder = Path::new(folder);
    let names = fs.list(folder).unwrap().into_iter();
    names.map(|name| (name.clone(), fs.read_file(folder.join(name)).unwrap())).collect()
}

/// The paths of the store's files whose names end in `suffix`.
pub(crate) fn files_ending(fs: &SimFileSystem, suffix: &str) -> Vec<PathBuf> {
    let names = fs.list(Path::new(STORE)).unwrap().into_iter();
    let mut paths: Vec<_> = names
        .filter(|name| name.to_string_lossy().ends_with(suffix))
        .map(|name| Path::new(STORE).join(name))
        .collect();
    paths.sort();
    paths
}

/// Runs `test` on its own thread, and fails rather than wait for ever.
pub(crate) fn must_finish(test: impl FnOnce() + Send + 'static) {
    let (running, finished) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _running = running;
        test();
    });
    let outcome = finished.recv_timeout(PATIENCE);
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "the test hangs");
    if let Err(panic) = thread.join() {
        std::panic::resume_unwind(panic);
    }
}

/// Repeats `read` on two threads for as long as `write` runs, and at least once.
pub(crate) fn read_while(write: impl FnOnce() + Send, read: impl Fn() + Sync) {
    thread::scope(|scope| {
        let writer = Arc::new(scope.spawn(write));
        for _ in 0..2 {
            let (writer, read) = (writer.clone(), &read);
            scope.spawn(move || {
                read();
                while !writer.is_finished() {
                    thread::yield_now();
                    read();
                }
            });
        }
    });
}
