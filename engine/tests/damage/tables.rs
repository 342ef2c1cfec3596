//! Tables that are wrong though no byte of them was garbled.

use std::sync::Arc;

use fusekv::filter::{
    BloomPolicy, BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, HashedKey,
};
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::{TableOptions, TableReader, TableWriter};
use fusekv::{Compression, Db, KeyspaceOptions};

use crate::disk::{Files, STORE, disk_with, files_of, key, named, options, path_of, place_of};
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
fn one_table(keyspace: KeyspaceOptions) -> (Files, String) {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options(&fs).default_keyspace(keyspace)).unwrap();
    (0..100).for_each(|number| db.put(key(number), "").unwrap());
    db.flush().unwrap();
    db.close().unwrap();
    let files = files_of(&fs);
    let name = named(&files, ".sst").remove(0);
    (files, name)
}

#[test]
fn a_filter_that_lacks_a_key_fails_verify() {
    let (files, name) = one_table(KeyspaceOptions::default().filter_policy(Arc::new(Forgetful)));
    let unaware = options(&disk_with(&files));
    let error = fusekv::verify(STORE, &unaware.clone().register_policy(Arc::new(Forgetful)));
    let error = error.unwrap_err();
    assert_eq!(place_of(&error).0, name);
    assert!(error.to_string().contains("the filter rejects a key"), "{error}");
    assert_eq!(fusekv::verify(STORE, &unaware).unwrap().entries, 100);
}

/// A store of two tables with one layout, and their names. The newer has the value "new".
fn twin_tables(fs: &SimFileSystem) -> (Db, [String; 2]) {
    let plain = KeyspaceOptions::default().compression(Compression::None).block_size(200);
    let db = Db::open(STORE, options(fs).default_keyspace(plain).max_open_files(1)).unwrap();
    for value in ["old", "new"] {
        let mut table = TableWriter::create(format!("/{value}"), &db.table_options()).unwrap();
        (0..100).for_each(|number| table.put(key(number), value).unwrap());
        table.finish().unwrap();
        db.ingest([format!("/{value}")]).unwrap();
    }
    let names = named(&files_of(fs), ".sst").try_into().unwrap();
    (db, names)
}

#[test]
fn blocks_from_the_same_place_in_another_table_are_damage() {
    let fs = SimFileSystem::new();
    let (_db, [old, new]) = twin_tables(&fs);
    let mut files = files_of(&fs);
    let stale = files[&old][300..900].to_vec();
    files.get_mut(&new).unwrap()[300..900].copy_from_slice(&stale);

    let fs = disk_with(&files);
    assert_eq!(place_of(&fusekv::verify(STORE, &options(&fs)).unwrap_err()).0, new);
    let (report, copy) = salvaged(&fs);
    let db = Db::open(STORE, options(&fs)).unwrap();
    for ((_, key), value) in copy {
        assert!(value == b"new" || report.losses[0].contains(&key));
        assert!(db.get(key).map_or(true, |value| value.unwrap() == "new"));
    }
}

#[test]
fn tables_that_are_swapped_under_an_open_store_give_no_wrong_value() {
    let fs = SimFileSystem::new();
    let (db, [old, new]) = twin_tables(&fs);
    let files = files_of(&fs);
    fs.overwrite_file(path_of(&old), &files[&new]).unwrap();
    fs.overwrite_file(path_of(&new), &files[&old]).unwrap();
    assert_eq!(place_of(&db.get(key(50)).unwrap_err()).0, new);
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
    let salt = u32::from_le_bytes(checksum.try_into().unwrap()) ^ crc_fast::crc32_iscsi(block);
    edit(block);
    checksum.copy_from_slice(&(crc_fast::crc32_iscsi(block) ^ salt).to_le_bytes());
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
