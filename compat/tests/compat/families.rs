use fusekv_compat::{ErrorKind, IteratorMode, Options, SliceTransform};

use crate::setup::{Db, creating, joining};

#[test]
fn each_column_family_replays_its_log_with_its_own_operator() {
    let folder = tempfile::tempdir().unwrap();
    let families =
        || [("default", joining(b'+')), ("minus", joining(b'-')), ("star", joining(b'*'))];
    let values = |db: &Db| {
        let get = |name| db.get_cf(&db.cf_handle(name).unwrap(), "key").unwrap().unwrap();
        String::from_utf8(["default", "minus", "star"].map(get).join(&b' ')).unwrap()
    };
    let db = Db::open_cf_with_opts(&creating(), folder.path(), families()).unwrap();
    for (name, _) in families() {
        let cf = db.cf_handle(name).unwrap();
        db.put_cf(&cf, "key", "1").and_then(|()| db.merge_cf(&cf, "key", "2")).unwrap();
    }
    let reader = Db::open_cf_with_opts_for_read_only(&creating(), folder.path(), families(), false);
    assert_eq!(values(&reader.unwrap()), "1+2 1-2 1*2");
    drop(db);

    // An open without the operators keeps the operands.
    let db = Db::open_cf(&creating(), folder.path(), ["minus", "star"]).unwrap();
    assert_eq!(db.get("key").unwrap_err().kind(), ErrorKind::InvalidArgument);
    drop(db);
    let db = Db::open_cf_with_opts(&creating(), folder.path(), families()).unwrap();
    assert_eq!(values(&db), "1+2 1-2 1*2");

    db.drop_cf("star").and_then(|()| db.create_cf("star", &joining(b'/'))).unwrap();
    let cf = db.cf_handle("star").unwrap();
    db.merge_cf(&cf, "key", "3").and_then(|()| db.merge_cf(&cf, "key", "4")).unwrap();
    assert_eq!(values(&db), "1+2 1-2 3/4");
}

#[test]
fn a_new_iterator_or_a_flush_of_a_dropped_column_family_fails() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_cf(&creating(), folder.path(), ["gone"]).unwrap();
    let cf = db.cf_handle("gone").unwrap();
    db.put_cf(&cf, "key", "value").and_then(|()| db.drop_cf("gone")).unwrap();
    let kinds: Vec<_> =
        db.iterator_cf(&cf, IteratorMode::Start).map(|it| it.unwrap_err().kind()).collect();
    assert_eq!(kinds, [ErrorKind::ColumnFamilyDropped]);
    assert_eq!(db.flush_cf(&cf).unwrap_err().kind(), ErrorKind::ColumnFamilyDropped);
}

#[test]
fn a_secondary_still_gets_from_a_column_family_that_the_primary_drops() {
    let folder = tempfile::tempdir().unwrap();
    let [path, own] = ["db", "secondary"].map(|name| folder.path().join(name));
    let db = Db::open_cf(&creating(), &path, ["gone"]).unwrap();
    let cf = db.cf_handle("gone").unwrap();
    db.put_cf(&cf, "flushed", "1").and_then(|()| db.flush_cf(&cf)).unwrap();
    db.put_cf(&cf, "logged", "1").unwrap();
    drop(cf);
    let secondary = Db::open_cf_as_secondary(&creating(), &path, &own, ["gone"]).unwrap();
    let cf = secondary.cf_handle("gone").unwrap();
    db.drop_cf("gone").and_then(|()| db.create_cf("gone", &creating())).unwrap();
    for round in [b"1", b"2"] {
        db.put("round", round).and_then(|()| secondary.try_catch_up_with_primary()).unwrap();
        assert_eq!(secondary.get("round").unwrap().unwrap(), round);
        for key in ["flushed", "logged"] {
            assert_eq!(secondary.get_cf(&cf, key).unwrap().unwrap(), b"1");
        }
    }
}

#[test]
fn a_transform_that_gives_no_prefix_hides_no_key() {
    let (folder, mut options): (_, Options) = (tempfile::tempdir().unwrap(), creating());
    options.set_prefix_extractor(SliceTransform::create("last", |key| &key[key.len() - 1..], None));
    let db = Db::open(&options, folder.path()).unwrap();
    let keys = ["a1", "b1", "c2", "d1"];
    keys.iter().for_each(|key| db.put(key, "").unwrap());
    db.flush().unwrap();
    assert!(keys.iter().all(|key| db.get(key).unwrap().is_some()));
    let found: Vec<_> = db.prefix_iterator("01").map(|entry| entry.unwrap().0).collect();
    assert_eq!(found, [b"a1", b"b1"].map(|key| Box::from(&key[..])));
}

#[test]
fn a_multi_get_sees_all_column_families_at_one_moment() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_cf(&creating(), folder.path(), ["a", "b"]).unwrap();
    let [a, b] = ["a", "b"].map(|name| db.cf_handle(name).unwrap());
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for number in 0..20_000u32 {
                let mut batch = fusekv_compat::WriteBatch::default();
                [&a, &b].iter().for_each(|&cf| batch.put_cf(cf, "key", number.to_le_bytes()));
                db.write(batch).unwrap();
            }
        });
        while !writer.is_finished() {
            let values = db.multi_get_cf([(&a, "key"), (&b, "key")]);
            assert_eq!(values[0], values[1]);
        }
    });
}
