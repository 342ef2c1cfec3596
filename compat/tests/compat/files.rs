use std::fs;
use std::path::Path;

use fusekv_compat::{ErrorKind, SstFileWriter};

use crate::setup::{Db, contents, creating, joining};

fn write_file(path: &Path, fill: impl FnOnce(&mut SstFileWriter<'_>)) {
    let options = creating();
    let mut writer = SstFileWriter::create(&options);
    writer.open(path).unwrap();
    fill(&mut writer);
    writer.finish().unwrap();
    assert_eq!(writer.file_size(), fs::metadata(path).unwrap().len());
}

#[test]
fn a_damaged_batch_file_is_refused_with_the_files_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let [table, batch] = ["table", "batch"].map(|name| folder.path().join(name));
    let db = Db::open(&joining(b'+'), folder.path().join("db")).unwrap();
    db.put("b", "old").unwrap();
    write_file(&table, |writer| writer.put("m", "1").unwrap());
    write_file(&batch, |writer| {
        writer.put("a", "new").and_then(|()| writer.merge("m", "2")).unwrap();
        writer.delete_range("a", "c").unwrap();
    });
    let whole = fs::read(&batch).unwrap();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped[..], &whole[..at]] {
            fs::write(&batch, damaged).unwrap();
            let error = db.ingest_external_file(vec![&table, &batch]).unwrap_err();
            assert_eq!(
                (error.kind(), &*contents(&db)),
                (ErrorKind::Corruption, "b=old"),
                "{error}"
            );
        }
    }
    fs::write(&batch, whole).unwrap();
    db.ingest_external_file(vec![&table, &batch]).unwrap();
    assert_eq!(contents(&db), "a=new m=1+2");
}

#[test]
fn an_unfinished_file_is_removed() {
    let (folder, options) = (tempfile::tempdir().unwrap(), creating());
    let mut writer = SstFileWriter::create(&options);
    writer.open(folder.path().join("file")).and_then(|()| writer.put("key", "value")).unwrap();
    drop(writer);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
