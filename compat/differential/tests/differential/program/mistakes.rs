//! Each call that fails or is a corner, once.

use std::path::Path;
use std::time::Duration;

use super::api::checkpoint::Checkpoint;
use super::api::{
    DBWithThreadMode, IngestExternalFileOptions, IteratorMode, MergeOperands, MultiThreaded,
    Options, ReadOptions, SstFileWriter, WriteBatch, WriteOptions,
};
use super::reads::drain;
use super::run::{Run, creating, options_of};

type Db = DBWithThreadMode<MultiThreaded>;

pub(crate) fn mistakes(folder: &Path) -> Vec<String> {
    let mut run = Run::new(0);
    for (number, part) in
        [opens, readers, writes, dropped, merges, files, others].into_iter().enumerate()
    {
        part(&mut run, &folder.join(number.to_string()));
    }
    run.into_notes()
}

fn opens(run: &mut Run, path: &Path) {
    let plain = Options::default();
    run.note("list a missing one", Db::list_cf(&plain, path));
    run.note("destroy a missing one", Db::destroy(&plain, path));
    let repaired = path.with_extension("repaired");
    run.note("repair a missing one", Db::repair(&plain, &repaired));
    run.note("open it then", Db::open(&plain, &repaired).map(drop));
    run.note("open a missing one", Db::open(&plain, path).map(drop));
    run.note("read a missing one", Db::open_for_read_only(&plain, path, false).map(drop));
    let db = Db::open_cf(&creating(), path, ["b", "a"]).unwrap();
    run.note("list", Db::list_cf(&plain, path));
    run.note("destroy an open one", Db::destroy(&plain, path));
    run.note("drop the default", db.drop_cf("default"));
    run.note("drop a missing one", db.drop_cf("c"));
    run.note("catch up in a writer", db.try_catch_up_with_primary());
    drop(db);
    run.note("leave one out", Db::open_cf(&plain, path, ["a"]).map(drop));
    run.note("name one too many", Db::open_cf(&plain, path, ["a", "b", "c"]).map(drop));
    let mut strict = creating();
    strict.set_error_if_exists(true);
    run.note("error if exists", Db::open_cf(&strict, path, ["a", "b"]).map(drop));
    run.note("destroy", Db::destroy(&plain, path).map(|()| path.exists()));
    std::fs::create_dir(path).unwrap();
    std::fs::write(path.join("notes.txt"), "the program's").unwrap();
    let db = Db::open_default(path);
    run.note("create beside a file", db.map(|db| db.cf_handle("default").is_some()));
    run.note(
        "destroy beside it",
        Db::destroy(&plain, path).map(|()| path.join("notes.txt").exists()),
    );
}

fn readers(run: &mut Run, path: &Path) {
    let (db, plain) = (Db::open_cf(&creating(), path, ["a", "b"]).unwrap(), Options::default());
    db.put("key", "first").unwrap();
    run.note("read with a log", Db::open_for_read_only(&plain, path, true).map(drop));
    let strictly = || Db::open_cf_for_read_only(&plain, path, ["a"], true).map(drop);
    run.note("read a family with a log", strictly());
    run.note("and after a flush", db.flush().and_then(|()| strictly()));
    run.note(
        "read a missing family",
        Db::open_cf_for_read_only(&plain, path, ["c"], false).map(drop),
    );
    let secondary = Db::open_cf_as_secondary(&plain, path, &path.join("secondary"), ["a"]).unwrap();
    let reader = Db::open_cf_for_read_only(&plain, path, ["a"], false).unwrap();
    db.put("key", "second").unwrap();
    for reader in [secondary, reader] {
        run.note("get", reader.get("key"));
        run.note("delete", reader.delete("key"));
        run.note("write nothing", reader.write(WriteBatch::default()));
        run.note("flush", reader.flush());
        run.note("ingest", reader.ingest_external_file(vec![path]));
        run.note("catch up", reader.try_catch_up_with_primary());
        run.note("get again", reader.get("key"));
    }
}

fn writes(run: &mut Run, path: &Path) {
    let db = Db::open_cf(&creating(), path, ["a"]).unwrap();
    let (cf, mut options) = (db.cf_handle("a").unwrap(), WriteOptions::default());
    options.set_sync(true);
    run.note("sync nothing", db.write_opt(WriteBatch::default(), &options));
    options.disable_wal(true);
    run.note("sync past the log", db.put_opt("key", "value", &options));
    run.note("merge without an operator", db.merge("key", "value"));
    run.note("sequence", Ok(db.latest_sequence_number()));
    run.note("an empty range", db.delete_range_cf(&cf, "a", "a"));
    run.note("a backward range", db.delete_range_cf(&cf, "b", "a"));
    drop(cf);
    drop(db);

    // RocksDB takes no more writes after either of these.
    let mut batch = WriteBatch::default();
    batch.merge("key", "value");
    let cut = WriteBatch::from_data(&batch.data()[..batch.size_in_bytes() - 1]);
    for (name, batch) in [("merge", batch), ("cut", cut)] {
        run.note(format!("batch: {name}"), Db::open_default(path.join(name)).unwrap().write(batch));
    }
}

fn dropped(run: &mut Run, path: &Path) {
    let db = Db::open_cf(&creating(), path, ["a"]).unwrap();
    let (cf, mut batch, mut lenient) =
        (db.cf_handle("a").unwrap(), WriteBatch::default(), WriteOptions::new());
    db.put_cf(&cf, "flushed", "1").unwrap();
    db.flush_cf(&cf).unwrap();
    db.put_cf(&cf, "recent", "2").unwrap();
    let earlier = db.iterator_cf(&cf, IteratorMode::Start);
    db.drop_cf("a").unwrap();
    drain(run, earlier);
    for key in ["flushed", "recent", "missing"] {
        run.note("get from a dropped family", db.get_cf(&cf, key));
        run.note("multi-get from it", db.multi_get_cf([(&cf, key)]).remove(0));
    }
    lenient.set_ignore_missing_column_families(true);
    batch.put_cf(&cf, "key", "lost");
    batch.put("key", "kept");
    run.note("skip it in a batch", db.write_opt(batch, &lenient).and_then(|()| db.get("key")));
    run.note("skip it in a put", db.put_cf_opt(&cf, "key", "lost", &lenient));
    run.note("put in it", db.put_cf(&cf, "key", "lost"));
}

fn merges(run: &mut Run, path: &Path) {
    let mut failing = creating();
    failing.set_merge_operator_associative(
        "failing",
        |_: &[u8], _: Option<&[u8]>, _: &MergeOperands| None,
    );
    let db = Db::open(&options_of("default"), path).unwrap();
    db.put("a", "1").and_then(|()| db.merge("b", "2")).and_then(|()| db.flush()).unwrap();
    drop(db);
    for (name, options) in
        [("none", creating()), ("failing", failing), ("another", options_of("fixed"))]
    {
        let db = Db::open(&options, path).unwrap();
        run.note(format!("get with {name}"), db.get("b"));
        db.multi_get(["a", "b", "c"])
            .into_iter()
            .for_each(|it| run.note(format!("multi-get with {name}"), it));
        drain(run, db.full_iterator(IteratorMode::Start));
    }
}

fn files(run: &mut Run, path: &Path) {
    let (db, options, file) = (Db::open_default(path).unwrap(), creating(), path.join("file"));
    let mut writer = SstFileWriter::create(&options);
    run.note("put before an open", writer.put("a", "1"));
    run.note("open in a missing folder", writer.open(path.join("missing/file")));
    writer.open(&file).unwrap();
    run.note("finish with nothing", writer.finish());
    run.note("put", writer.put("b", "1"));
    run.note("put out of order", writer.put("a", "1"));
    run.note("a backward range", writer.delete_range("b", "a"));
    run.note("finish", writer.finish());
    run.note("finish again", writer.finish());
    run.note("ingest nothing", db.ingest_external_file(Vec::<&Path>::new()));
    run.note("ingest a missing file", db.ingest_external_file(vec![&file, &path.join("missing")]));
    std::fs::write(path.join("junk"), [7; 500]).unwrap();
    run.note("ingest junk", db.ingest_external_file(vec![&file, &path.join("junk")]));
    run.note("get after failures", db.get("b"));
    let mut moving = IngestExternalFileOptions::default();
    moving.set_move_files(true);
    run.note("move", db.ingest_external_file_opts(&moving, vec![&file]).map(|()| file.exists()));
    run.note("checkpoint onto a folder", Checkpoint::new(&db).unwrap().create_checkpoint(path));
}

fn others(run: &mut Run, path: &Path) {
    let db = Db::open_default(path).unwrap();
    db.put("a", "1").unwrap();
    run.note("an unknown property", db.property_value("rocksdb.nothing"));
    run.note("text as a number", db.property_int_value("rocksdb.stats"));
    run.note("a NUL in a name", db.property_value("a\0"));
    run.note("keys", db.property_int_value("rocksdb.estimate-num-keys"));
    for changes in [&[][..], &[("nothing", "1")], &[("max_write_buffer_number", "many")]] {
        run.note(format!("set {changes:?}"), db.set_options(changes));
    }
    let mut tailing = ReadOptions::default();
    tailing.set_tailing(true);
    let mut cursor = db.raw_iterator_opt(tailing);
    cursor.seek_to_first();
    db.put("b", "2").unwrap();
    cursor.next();
    run.note("tail", cursor.status().map(|()| cursor.key()));
    cursor.seek_to_last();
    run.note("tail backwards", cursor.status().map(|()| cursor.key()));
    drop(cursor);
    drop(db);
    let db = Db::open_with_ttl(&creating(), path, Duration::from_secs(5)).unwrap();
    run.note("a value without a write time", db.get("a"));
}
