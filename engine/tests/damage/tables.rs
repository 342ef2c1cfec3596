//! `verify` finds what passes every checksum and is still wrong.

use std::sync::Arc;

use fusekv::filter::{
    BloomPolicy, BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, HashedKey,
};
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::{TableOptions, TableReader, TableWriter};
use fusekv::{Compression, Db, KeyspaceOptions};

use crate::disk::{Files, STORE, disk_with, files_of, key, named, options, place_of};
use crate::judge::salvaged;

/// Leaves one key out of each filter.
#[derive(Debug)]
struct Forgetful;

struct ForgetfulBuilder(Box<dyn FilterBuilder>);

impl FilterPolicy for Forgetful {
    fn name(&self) -> &str {
        "forgetful"
    }

    fn builder(&self, _: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        Some(Box::new(ForgetfulBuilder(BloomPolicy::new().builder(&BuildContext::new(30.0))?)))
    }

    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        BloomPolicy::new().open(bytes)
    }
}

impl FilterBuilder for ForgetfulBuilder {
    fn add(&mut self, added: HashedKey<'_>) {
        if added.bytes() != key(7) {
            self.0.add(added);
        }
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FilterError> {
        self.0.finish()
    }
}

/// A closed store of one table, and that table's name.
fn one_table(keyspace: KeyspaceOptions, value: &str) -> (Files, String) {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options(&fs).default_keyspace(keyspace)).unwrap();
    (0..100).for_each(|number| db.put(key(number), value).unwrap());
    db.flush().unwrap();
    db.close().unwrap();
    let files = files_of(&fs);
    let name = named(&files, ".sst").remove(0);
    (files, name)
}

#[test]
fn a_filter_that_lacks_a_key_fails_verify() {
    let (files, name) =
        one_table(KeyspaceOptions::default().filter_policy(Arc::new(Forgetful)), "");
    let unaware = options(&disk_with(&files));
    let error = fusekv::verify(STORE, &unaware.clone().register_policy(Arc::new(Forgetful)));
    let error = error.unwrap_err();
    assert_eq!(place_of(&error).0, name);
    assert!(error.to_string().contains("the filter rejects a key"), "{error}");
    assert_eq!(fusekv::verify(STORE, &unaware).unwrap().entries, 100);
}

#[test]
fn a_block_from_the_same_place_in_another_table_fails_verify_and_is_reported_by_salvage() {
    let plain = KeyspaceOptions::default().compression(Compression::None).block_size(200);
    let ((mut files, name), (other, _)) =
        (one_table(plain.clone(), "new"), one_table(plain, "old"));
    // Both tables have one layout. This takes every data block, since only they hold "old".
    let last_value = other[&name].windows(3).rposition(|bytes| bytes == b"old").unwrap();
    let data = ..last_value + 30;
    files.get_mut(&name).unwrap()[data].copy_from_slice(&other[&name][data]);

    let fs = disk_with(&files);
    let error = fusekv::verify(STORE, &options(&fs)).unwrap_err();
    assert!(error.to_string().contains("a block comes from another table"), "{error}");
    let (report, _) = salvaged(&fs);
    assert!((0..100).all(|number| report.losses[0].contains(key(number))));
}

/// A table of the keys "a", "b" and "c" whose one data block `edit` changes, and which is resealed.
fn resealed(edit: impl FnOnce(&mut [u8])) -> TableReader {
    let fs = SimFileSystem::new();
    let options = TableOptions::default().compression(Compression::None);
    let options = options.file_system(Arc::new(fs.clone()));
    let mut writer = TableWriter::create("/table", &options).unwrap();
    ["a", "b", "c"].into_iter().for_each(|key| writer.put(key, "").unwrap());
    let end = writer.finish().unwrap().data_bytes as usize;
    let mut file = fs.read_file("/table").unwrap();
    let (block, checksum) = file[..end].split_at_mut(end - 4);
    edit(block);
    // At offset 0 the checksum is a plain CRC-32C.
    checksum.copy_from_slice(&crc_fast::crc32_iscsi(block).to_le_bytes());
    fs.overwrite_file("/table", &file).unwrap();
    TableReader::open("/table", &options).unwrap()
}

#[test]
fn keys_out_of_order_fail_verify() {
    resealed(|_| {}).verify().unwrap();
    let table = resealed(|block| *block.iter_mut().find(|byte| **byte == b'c').unwrap() = b'a');
    let error = table.verify().unwrap_err();
    assert!(error.to_string().contains("out of order"), "{error}");
}
