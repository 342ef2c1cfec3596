//! Random calls on a database, over several opens.

use std::path::Path;
use std::time::Duration;

use super::api::checkpoint::Checkpoint;
use super::api::{
    BottommostLevelCompaction, CompactOptions, DBWithThreadMode, IteratorMode, MultiThreaded,
    Options, ReadOptions, SstFileWriter, WriteBatch, WriteBatchIterator, WriteBatchIteratorCf,
    WriteOptions,
};
use super::reads::{drain, get, mode, scan_options, walk};
use super::run::{FAMILIES, Run, creating, descriptors, merges, options_of};

type Db = DBWithThreadMode<MultiThreaded>;

const OPENS: usize = 3;
const CALLS_PER_OPEN: usize = 500;

pub(crate) fn database(seed: u64, folder: &Path) -> Vec<String> {
    let (mut run, path) = (Run::new(seed), folder.join("db"));
    for open in 0..OPENS {
        let db = Db::open_cf_descriptors(&creating(), &path, descriptors()).unwrap();
        let secondary_path = folder.join("secondary");
        let secondary = Db::open_cf_descriptors_as_secondary(
            &creating(),
            &path,
            &secondary_path,
            descriptors(),
        );
        let secondary = secondary.unwrap();
        use_database(&mut run, &db, Some(folder));

        run.note(
            "second open",
            Db::open_cf_descriptors(&creating(), &path, descriptors()).map(drop),
        );
        run.note("catch up", secondary.try_catch_up_with_primary());
        dump(&mut run, &secondary);
        run.note("put in a secondary", secondary.put("key", "value"));
        let reader = Db::open_cf_descriptors_read_only(&creating(), &path, descriptors(), false);
        dump(&mut run, &reader.unwrap());
        let copy = folder.join(format!("checkpoint{open}"));
        run.note("checkpoint", Checkpoint::new(&db).unwrap().create_checkpoint(&copy));
        dump(&mut run, &Db::open_cf_descriptors(&creating(), &copy, descriptors()).unwrap());

        let name = run.family();
        run.note(format!("create {name}"), db.create_cf(name, &options_of(name)));
        if name != "default" {
            run.note("drop", db.drop_cf(name));
            run.note("create", db.create_cf(name, &options_of(name)));
        }
        run.note("list", Db::list_cf(&creating(), &path));
    }
    run.into_notes()
}

/// Nothing expires in these runs. They show that no call lets a write time through.
pub(crate) fn with_ttl(seed: u64, folder: &Path) -> Vec<String> {
    let mut run = Run::new(seed);
    for seconds in [3600, 0] {
        let ttl = Duration::from_secs(seconds);
        let db = Db::open_cf_descriptors_with_ttl(&creating(), folder, descriptors(), ttl).unwrap();
        use_database(&mut run, &db, None);
    }
    let db = Db::open_cf_descriptors(&creating(), folder, descriptors()).unwrap();
    let entries = db.iterator_cf(&db.cf_handle("plain").unwrap(), IteratorMode::Start);
    let lengths: Result<Vec<_>, _> = entries.map(|entry| entry.map(|it| it.1.len())).collect();
    run.note("lengths without a TTL", lengths);
    run.into_notes()
}

/// `folder` is for files to ingest, and `None` with a TTL, where RocksDB leaves out some calls.
fn use_database(run: &mut Run, db: &Db, folder: Option<&Path>) {
    let handle = |name: &str| db.cf_handle(name).unwrap();
    let (mut snapshots, mut cursors) = (Vec::new(), Vec::new());
    for _ in 0..CALLS_PER_OPEN {
        let (name, key, choice) = (run.family(), run.key(), run.below(100));
        let (cf, mut options) = (handle(name), scan_options(run, true));
        let at = (!snapshots.is_empty() && run.one_in(3)).then(|| run.below(snapshots.len()));
        at.inspect(|&at| options.set_snapshot(&snapshots[at]));
        run.say(format!("call {choice} on {name} {key:?} at {at:?}"));
        match choice {
            0..30 => write(run, db, name, &key),
            30..38 => write_batch(run, db, folder.is_some()),
            38..54 => {
                let mut options = ReadOptions::default();
                at.inspect(|&at| options.set_snapshot(&snapshots[at]));
                get(run, db, handle, &options);
            }
            54..57 if folder.is_some() => {
                let keys = [&key, &run.key(), &key];
                for value in db.batched_multi_get_cf(&cf, keys, false) {
                    run.note("batched", value.map(|it| it.map(|it| it.to_vec())));
                }
            }
            57..60 => {
                // "Maybe" is always allowed for a key that is not there.
                let is_true =
                    db.key_may_exist_cf(&cf, &key) || db.get_cf(&cf, &key).unwrap().is_none();
                run.say(format!("may exist: {is_true}"));
            }
            60..70 => {
                let mode = mode(run, &key);
                drain(run, db.iterator_cf_opt(&cf, options, mode));
            }
            70..74 => drain(run, db.prefix_iterator_cf(&cf, &key)),
            74..80 => walk(run, &mut db.raw_iterator_cf_opt(&cf, options), true),
            80..82 if at.is_none() => cursors.push(db.raw_iterator_cf_opt(&cf, options)),
            82..87 if !cursors.is_empty() => {
                let index = run.below(cursors.len());
                if folder.is_some() && run.one_in(5) {
                    run.note("refresh", cursors[index].refresh());
                }
                walk(run, &mut cursors[index], false);
            }
            87..90 => snapshots.push(db.snapshot()),
            90..92 => drop(at.map(|at| snapshots.remove(at))),
            92..95 => run.note("flush", db.flush_cf(&cf)),
            95..97 if name != "filtered" => {
                let [start, end] = run.range();
                db.compact_range_cf(&cf, Some(start), Some(end).filter(|_| run.one_in(2)));
            }
            97..99 => folder.into_iter().for_each(|folder| ingest(run, db, name, folder)),
            _ => {}
        }
    }
    drop((cursors, snapshots));
    // RocksDB's filter does not see a value in the compaction that folds it, so there are two.
    let mut forced = CompactOptions::default();
    forced.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
    for _ in 0..2 {
        db.compact_range_cf_opt(&handle("filtered"), None::<&str>, None::<&str>, &forced);
    }
    // A secondary sees unlogged writes only once they are flushed.
    FAMILIES.iter().for_each(|name| run.note("flush", db.flush_cf(&handle(name))));
    run.note("last put", db.put("last", "logged"));
    dump(run, db);
}

fn write_options(run: &mut Run) -> WriteOptions {
    let mut options = WriteOptions::default();
    options.set_sync(run.one_in(40));
    options.disable_wal(run.one_in(8));
    options
}

fn write(run: &mut Run, db: &Db, name: &str, key: &[u8]) {
    let (cf, value, options) = (db.cf_handle(name).unwrap(), run.value(), write_options(run));
    let (choice, [start, end]) = (run.below(24), run.range());
    let written = match choice {
        0 => db.put(key, &value),
        1 => db.merge(key, &value),
        2 => db.delete(key),
        3 => db.delete_range_cf_opt(&cf, &start, &end, &options),
        4..8 => db.delete_cf_opt(&cf, key, &options),
        // With a TTL, RocksDB logs a merge that has no operator, and then stops.
        8..14 if merges(name) => db.merge_cf_opt(&cf, key, &value, &options),
        _ => db.put_cf_opt(&cf, key, &value, &options),
    };
    run.note(format!("write {choice} {value:?} {start:?} {end:?}"), written);
}

fn write_batch(run: &mut Run, db: &Db, has_single_deletes: bool) {
    let mut batch = WriteBatch::default();
    for _ in 0..run.below(8) {
        let (name, key, value, [start, end]) = (run.family(), run.key(), run.value(), run.range());
        let cf = db.cf_handle(name).unwrap();
        match run.below(20) {
            0 => batch.put(key, value),
            1 => batch.merge(key, value),
            2 => batch.delete(key),
            3 => batch.delete_range_cf(&cf, start, end),
            4 => batch.clear(),
            // It is defined only for a key that was put at most once.
            5 if has_single_deletes => batch.single_delete_cf(&cf, "never written"),
            6..9 => batch.delete_cf(&cf, key),
            9..13 if merges(name) => batch.merge_cf(&cf, key, value),
            _ => batch.put_cf(&cf, key, value),
        }
    }
    run.say(format!("batch of {} in {}: {:?}", batch.len(), batch.size_in_bytes(), batch.data()));
    batch.iterate(run);
    batch.iterate_cf(run);
    let options = write_options(run);
    run.note("write", db.write_opt(WriteBatch::from_data(batch.data()), &options));
}

impl WriteBatchIterator for Run {
    fn put(&mut self, key: &[u8], value: &[u8]) {
        self.say(format!("has put {key:?} {value:?}"));
    }

    fn delete(&mut self, key: &[u8]) {
        self.say(format!("has delete {key:?}"));
    }
}

impl WriteBatchIteratorCf for Run {
    fn put_cf(&mut self, id: u32, key: &[u8], value: &[u8]) {
        self.say(format!("has put {id} {key:?} {value:?}"));
    }

    fn delete_cf(&mut self, id: u32, key: &[u8]) {
        self.say(format!("has delete {id} {key:?}"));
    }

    fn merge_cf(&mut self, id: u32, key: &[u8], value: &[u8]) {
        self.say(format!("has merge {id} {key:?} {value:?}"));
    }
}

fn ingest(run: &mut Run, db: &Db, name: &str, folder: &Path) {
    let (options, mut paths): (Options, _) = (options_of(name), Vec::new());
    for number in 0..=run.below(3) {
        let (path, mut writer) =
            (folder.join(format!("file{number}")), SstFileWriter::create(&options));
        writer.open(&path).unwrap();
        let mut keys: Vec<_> = (0..=run.below(6)).map(|_| run.key()).collect();
        // Keys that repeat stay, and are refused.
        keys.sort();
        for key in keys {
            let (choice, value) = (run.below(10), run.value());
            let added = match choice {
                0 if merges(name) => writer.merge(&key, &value),
                1..3 => writer.delete(&key),
                _ => writer.put(&key, &value),
            };
            run.note(format!("add {choice} {key:?} {value:?}"), added);
        }
        if run.one_in(5) {
            let [start, end] = run.range();
            run.note(format!("add {start:?} to {end:?}"), writer.delete_range(&start, &end));
        }
        run.note("finish", writer.finish());
        paths.push(path);
    }
    run.note("ingest", db.ingest_external_file_cf(&db.cf_handle(name).unwrap(), paths));
}

fn dump(run: &mut Run, db: &Db) {
    for name in FAMILIES {
        run.say(format!("all of {name}"));
        drain(run, db.full_iterator_cf(&db.cf_handle(name).unwrap(), IteratorMode::Start));
    }
}
