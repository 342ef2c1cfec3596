use fusekv_compat::{ErrorKind, WriteBatch, WriteOptions};

use crate::setup::{Db, contents, creating};

#[test]
fn a_batch_that_is_cut_anywhere_writes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_cf(&creating(), folder.path(), ["other"]).unwrap();
    let mut batch = WriteBatch::default();
    batch.put("a", "1");
    batch.put_cf(&db.cf_handle("other").unwrap(), "b", [7; 200]);
    batch.delete_range("c", "d");
    for len in 0..batch.size_in_bytes() {
        let error = db.write(WriteBatch::from_data(&batch.data()[..len])).unwrap_err();
        assert_eq!((error.kind(), contents(&db)), (ErrorKind::Corruption, String::new()), "{len}");
    }
    for at in 0..batch.size_in_bytes() {
        let mut data = batch.data().to_vec();
        data[at] ^= 0xff;
        // Some changes leave another batch, which is as good as any.
        if let Err(error) = db.write(WriteBatch::from_data(&data)) {
            assert!(
                matches!(error.kind(), ErrorKind::Corruption | ErrorKind::InvalidArgument),
                "{error}"
            );
        }
    }
}

#[test]
fn a_refused_operation_fails_its_whole_batch_and_no_later_write() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_default(folder.path()).unwrap();
    let mistakes: [fn(&mut WriteBatch); 3] = [
        |batch| batch.put(vec![0; 65_536], "value"),
        |batch| batch.delete_range("b", "a"),
        |batch| batch.merge("key", "operand"),
    ];
    for mistake in mistakes {
        let mut batch = WriteBatch::default();
        batch.put("lost", "1");
        mistake(&mut batch);
        assert_eq!(db.write(batch).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
    db.put("kept", "2").unwrap();
    assert_eq!(contents(&db), "kept=2");
}

#[test]
fn a_saved_batch_names_the_same_column_family_after_a_reopen() {
    let folder = tempfile::tempdir().unwrap();
    let mut batch = WriteBatch::default();
    let db = Db::open_cf(&creating(), folder.path(), ["first", "second"]).unwrap();
    batch.put_cf(&db.cf_handle("second").unwrap(), "key", "value");
    db.drop_cf("first").unwrap();
    drop(db);
    let db = Db::open_cf(&creating(), folder.path(), ["third", "second"]).unwrap();
    db.write(batch).unwrap();
    let has_key = |name| db.get_cf(&db.cf_handle(name).unwrap(), "key").unwrap().is_some();
    assert_eq!(["second", "third"].map(has_key), [true, false]);
}

#[test]
fn a_batch_that_ignores_missing_column_families_survives_a_drop_at_any_moment() {
    let (folder, mut lenient) = (tempfile::tempdir().unwrap(), WriteOptions::default());
    let db = Db::open_default(folder.path()).unwrap();
    lenient.set_ignore_missing_column_families(true);
    for _ in 0..10 {
        db.create_cf("brief", &creating()).unwrap();
        let cf = db.cf_handle("brief").unwrap();
        std::thread::scope(|scope| {
            let dropper = scope.spawn(|| db.drop_cf("brief").unwrap());
            while !dropper.is_finished() {
                let mut batch = WriteBatch::default();
                batch.put_cf(&cf, "key", "value");
                db.write_opt(batch, &lenient).unwrap();
            }
        });
    }
}
