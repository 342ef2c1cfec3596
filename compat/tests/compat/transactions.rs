use fusekv_compat::{ErrorKind, OptimisticTransactionDB};

#[test]
fn no_increment_is_lost_among_threads() {
    const THREADS: u64 = 4;
    const EACH: u64 = 500;
    let folder = tempfile::tempdir().unwrap();
    let db: OptimisticTransactionDB = OptimisticTransactionDB::open_default(folder.path()).unwrap();
    let number =
        |value: Option<Vec<u8>>| value.map_or(0, |it| u64::from_le_bytes(it.try_into().unwrap()));
    let increment = || {
        let transaction = db.transaction();
        let count = number(transaction.get_for_update("count", true)?);
        std::thread::yield_now();
        transaction.put("count", (count + 1).to_le_bytes())?;
        transaction.commit()
    };
    std::thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                for _ in 0..EACH {
                    while let Err(error) = increment() {
                        assert_eq!(error.kind(), ErrorKind::Busy);
                    }
                }
            });
        }
    });
    assert_eq!(number(db.get("count").unwrap()), THREADS * EACH);
}

#[test]
fn a_refused_write_leaves_the_transaction_usable_and_its_batch_rebuilds_it() {
    let folder = tempfile::tempdir().unwrap();
    let db: OptimisticTransactionDB = OptimisticTransactionDB::open_default(folder.path()).unwrap();
    let (first, second) = (db.transaction(), db.transaction());
    assert_eq!(first.put(vec![0; 65_536], "").unwrap_err().kind(), ErrorKind::InvalidArgument);
    first.put("key", "value").unwrap();
    second.rebuild_from_writebatch(&first.get_writebatch()).unwrap();
    second.commit().unwrap();
    assert_eq!(db.get("key").unwrap().unwrap(), b"value");
    assert_eq!(first.commit().unwrap_err().kind(), ErrorKind::Busy);
}

#[test]
fn an_iterator_sees_later_writes_of_its_transaction_from_its_next_seek() {
    let folder = tempfile::tempdir().unwrap();
    let db: OptimisticTransactionDB = OptimisticTransactionDB::open_default(folder.path()).unwrap();
    let transaction = db.transaction();
    ["a", "c"].iter().for_each(|key| transaction.put(key, "").unwrap());
    let mut iterator = transaction.raw_iterator();
    iterator.seek_to_first();
    transaction.put("b", "").unwrap();
    iterator.next();
    assert_eq!(iterator.key().unwrap(), b"c");
    iterator.seek("b");
    assert_eq!(iterator.key().unwrap(), b"b");
}
