//! The manifest of a store whose tables and log are sound. Each piece of the input is a record, or
//! bytes between records.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use fusekv_filter::ScanShape;

use super::store::{self, Disk};
use super::{pieces, sample_keys};
use crate::coding::FIRST_FORMAT;
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::versions::change::Change;
use crate::versions::manifest::{FRAMING, read_catalog, readable_records};
use crate::wal::log::LogState;
use crate::{Append, Db, KeyspaceOptions};

/// The files of a store that was left open.
static FILES: LazyLock<Vec<(StoreFile, Vec<u8>)>> = LazyLock::new(|| {
    let disk = Disk::new();
    let db = disk.open().unwrap();
    let appending = KeyspaceOptions::default().merge_operator(Arc::new(Append));
    let other = db.keyspace(store::KEYSPACE, appending.ttl(Duration::from_secs(1 << 40))).unwrap();
    db.keyspace("dropped", KeyspaceOptions::default()).unwrap();
    db.drop_keyspace("dropped").unwrap();
    db.keyspace("default", KeyspaceOptions::default().scan_shapes([ScanShape::bits(53)])).unwrap();
    sample_keys(6).for_each(|key| db.put(key, "old").unwrap());
    db.compact().unwrap();
    // These teach it a second shape.
    (0..600).for_each(|_| assert_eq!(db.prefix("key0002/").count(), 0));
    db.settle().unwrap();
    assert_eq!(db.stats().keyspaces[0].scan_shapes.len(), 2);
    db.put("key0003", "new").unwrap();
    db.delete_range("key0001", "key0003").unwrap();
    other.put("a", "1").unwrap();
    other.merge("c", "3").unwrap();
    db.flush().unwrap();
    other.put("b", "2").unwrap();
    let files = disk.folder.list().unwrap().ours.into_iter();
    files.map(|file| (file, disk.folder.read(file).unwrap())).collect()
});

/// Salvages the store, and uses it if it opens.
pub fn run(input: &[u8]) {
    let mut manifest = FRAMING.file_header(FIRST_FORMAT);
    pieces(input).for_each(|piece| store::append(&mut manifest, FRAMING, piece));
    let disk = Disk::new();
    for (file, bytes) in &*FILES {
        disk.write(*file, if *file == StoreFile::Manifest { &manifest } else { bytes });
    }
    disk.salvage();
    let outcome = disk.open().and_then(|db| exercise(&db));
    assert!(!matches!(outcome, Err(Error::Panicked(_))), "{outcome:?}");
}

fn exercise(db: &Db) -> Result<()> {
    store::contents(db)?;
    db.put("key0002", "newest")?;
    db.keyspace("added", KeyspaceOptions::default())?;
    db.flush()?;
    db.settle()?;
    db.get("key0004")?;
    db.prefix("key0002/").next().transpose()?;
    db.stats();
    db.close()
}

/// The store's manifest as it grew, and as one record that closes it.
pub fn seeds() -> Vec<Vec<u8>> {
    let (_, manifest) = FILES.iter().find(|(file, _)| *file == StoreFile::Manifest).unwrap();
    let records = readable_records(manifest).intact;
    let grown: Vec<_> = records.iter().map(|(_, payload)| payload.to_vec()).collect();

    let disk = Disk::new();
    disk.write(StoreFile::Manifest, manifest);
    let catalog = read_catalog(&disk.folder).unwrap();
    let mut changes = catalog.as_changes();
    let encode = |changes: &[Change]| {
        let mut payload = Vec::new();
        changes.iter().for_each(|change| change.encode(&mut payload));
        store::as_input(&[payload])
    };
    let open = encode(&changes);
    changes.extend(FILES.iter().filter_map(|(file, bytes)| match *file {
        StoreFile::Log(number) => {
            let log = LogState { synced: bytes.len() as u64, ..catalog.logs[&number] };
            Some(Change::Log(number, log))
        }
        _ => None,
    }));
    changes.push(Change::Closed);
    vec![store::as_input(&grown), open, encode(&changes)]
}
