//! A small store with every kind of file and entry, and a record of what was written to it.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use fusekv::filter::ScanShape;
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::TableWriter;
use fusekv::{Append, Compression, Db, KeyspaceOptions, WriteOptions};

use crate::disk::{Contents, Files, STORE, contents_of, files_of, key, named, options};

pub(crate) const KEYS: usize = 60;
pub(crate) const KEYSPACES: [&str; 2] = ["default", "users"];

pub(crate) static CLOSED: LazyLock<Sample> = LazyLock::new(|| Sample::new(true, false));
pub(crate) static CRASHED: LazyLock<Sample> = LazyLock::new(|| Sample::new(false, false));
pub(crate) static STAMPED: LazyLock<Sample> = LazyLock::new(|| Sample::new(false, true));

const CENTURY: Duration = Duration::from_hours(100 * 365 * 24);

#[derive(Default)]
pub(crate) struct Sample {
    pub(crate) is_closed: bool,
    /// Whether its entries expire, and its overwrites are merges.
    is_stamped: bool,
    pub(crate) files: Files,
    pub(crate) contents: Contents,
    /// Every keyspace, key and value that was ever written, or that some of the merges come to.
    pub(crate) written: BTreeSet<(String, Vec<u8>, Vec<u8>)>,
    /// The log that takes the writes, and the empty one that is made ahead to follow it.
    pub(crate) newest_logs: [String; 2],
    /// Where each write in the first of those starts, with the contents before it. All are synced.
    pub(crate) newest_writes: Vec<(usize, Contents)>,
}

impl Sample {
    fn new(is_closed: bool, is_stamped: bool) -> Self {
        let fs = SimFileSystem::new();
        let mut small = KeyspaceOptions::default().block_size(150).table_size(400);
        if is_stamped {
            small = small.ttl(CENTURY).merge_operator(Arc::new(Append));
        }
        let shaped = |bytes| small.clone().scan_shapes([ScanShape::bytes(bytes)]);
        let db = Db::open(STORE, options(&fs).default_keyspace(shaped(7))).unwrap();
        let users = db.keyspace("users", small.clone().compression(Compression::None)).unwrap();
        let mut sample = Self { is_closed, is_stamped, ..Self::default() };

        sample.put_all(&db, "default", 0..KEYS);
        sample.put_all(&db, "users", (0..KEYS).step_by(6));
        db.compact().unwrap();

        // The tables so far have no filter of this shape, and those to come none of the last.
        db.keyspace("default", shaped(8)).unwrap();

        // The snapshot keeps two versions of some keys in one table.
        sample.put_all(&db, "default", (0..KEYS).step_by(9));
        let snapshot = db.snapshot();
        sample.put_all(&db, "default", (0..KEYS).step_by(18));
        (1..KEYS).step_by(11).for_each(|number| sample.delete(&db, number, number + 1));
        sample.delete(&db, 20, 26);
        db.flush().unwrap();
        drop(snapshot);

        let mut table = TableWriter::create("/ingested", &users.table_options()).unwrap();
        for number in [6, 7, 12] {
            table.put(key(number), sample.next_value("users", number)).unwrap();
        }
        table.finish().unwrap();
        users.ingest(["/ingested"]).unwrap();

        // Flushing one keyspace leaves the other's writes in an older log.
        sample.put_all(&db, "users", [1, 6].into_iter());
        sample.put_all(&db, "default", [2, 22].into_iter());
        db.default_keyspace().flush().unwrap();
        sample.newest_logs = named(&files_of(&fs), ".log").last_chunk().unwrap().clone();
        for number in 0..6 {
            let start = files_of(&fs)[&sample.newest_logs[0]].len();
            sample.newest_writes.push((start, sample.contents.clone()));
            match number {
                2 => sample.delete(&db, 40, 44),
                _ => sample.put_all(&db, KEYSPACES[number % 2], [number * 7].into_iter()),
            }
        }
        assert_eq!(contents_of(&db), sample.contents);
        if is_closed {
            db.close().unwrap();
        }
        sample.files = files_of(&fs);
        assert_eq!(named(&sample.files, ".log").len(), 3);
        assert!(named(&sample.files, ".sst").len() >= 6);
        sample
    }

    /// Records a value that no other write has.
    fn next_value(&mut self, keyspace: &str, number: usize) -> Vec<u8> {
        let value = format!("value of write {}", self.written.len()).into_bytes();
        self.written.insert((keyspace.to_owned(), key(number), value.clone()));
        self.contents.insert((keyspace.to_owned(), key(number)), value.clone());
        value
    }

    fn put_all(&mut self, db: &Db, name: &str, numbers: impl Iterator<Item = usize>) {
        let keyspace = db.open_keyspace(name).unwrap();
        let writer = keyspace.writer(WriteOptions::default().sync(true));
        for number in numbers {
            match self.contents.get(&(name.to_owned(), key(number))).cloned() {
                Some(base) if self.is_stamped => {
                    writer.merge(key(number), self.next_operand(name, number, &base)).unwrap();
                }
                _ => writer.put(key(number), self.next_value(name, number)).unwrap(),
            }
        }
    }

    /// Records an operand that is appended to `base` or, if writes are lost, to an earlier value.
    fn next_operand(&mut self, keyspace: &str, number: usize, base: &[u8]) -> Vec<u8> {
        let place = (keyspace.to_owned(), key(number));
        let mut earlier = Vec::from_iter(self.written.iter().cloned());
        earlier.retain(|(keyspace, key, _)| (keyspace, key) == (&place.0, &place.1));
        let operand = self.next_value(keyspace, number);
        earlier.iter_mut().for_each(|(.., value)| value.extend(&operand));
        self.written.extend(earlier);
        self.contents.insert(place, [base, &operand].concat());
        operand
    }

    fn delete(&mut self, db: &Db, start: usize, end: usize) {
        let writer = db.writer(WriteOptions::default().sync(true));
        match end - start {
            1 => writer.delete(key(start)).unwrap(),
            _ => writer.delete_range(key(start), key(end)).unwrap(),
        }
        let deleted = key(start)..key(end);
        self.contents.retain(|(keyspace, key), _| keyspace != "default" || !deleted.contains(key));
    }
}
