//! A store's files as plain bytes, and the simulated disks made from them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, Error, Options};

pub(crate) const STORE: &str = "/store";
pub(crate) const COPY: &str = "/copy";
pub(crate) const MANIFEST: &str = "MANIFEST";

/// Each file's name and bytes, but for the lock's.
pub(crate) type Files = BTreeMap<String, Vec<u8>>;
/// The value of each keyspace's keys.
pub(crate) type Contents = BTreeMap<(String, Vec<u8>), Vec<u8>>;

pub(crate) fn options(fs: &SimFileSystem) -> Options {
    let options = Options::default().background_threads(false).compaction_paused(true);
    options.memtable_size(64 << 10).cache_size(64 << 10).file_system(Arc::new(fs.clone()))
}

pub(crate) fn path_of(name: &str) -> PathBuf {
    Path::new(STORE).join(name)
}

pub(crate) fn files_of(fs: &SimFileSystem) -> Files {
    let names = fs.list(Path::new(STORE)).unwrap().into_iter();
    let names = names.map(|name| name.into_string().unwrap()).filter(|name| name != "LOCK");
    names.map(|name| (name.clone(), fs.read_file(path_of(&name)).unwrap())).collect()
}

pub(crate) fn disk_with(files: &Files) -> SimFileSystem {
    let fs = SimFileSystem::new();
    fs.create_dir(Path::new(STORE)).unwrap();
    for (name, bytes) in files {
        fs.create(&path_of(name)).unwrap();
        fs.overwrite_file(path_of(name), bytes).unwrap();
    }
    fs
}

/// The names that end in `suffix`, oldest first.
pub(crate) fn named(files: &Files, suffix: &str) -> Vec<String> {
    files.keys().filter(|name| name.ends_with(suffix)).cloned().collect()
}

pub(crate) fn contents_of(db: &Db) -> Contents {
    let mut contents = Contents::new();
    for name in db.keyspace_names() {
        for entry in db.open_keyspace(&name).unwrap().iter() {
            let (key, value) = entry.unwrap();
            contents.insert((name.clone(), key.to_vec()), value.to_vec());
        }
    }
    contents
}

/// The file and the offset of an error that must report damage.
#[track_caller]
pub(crate) fn place_of(error: &Error) -> (String, u64) {
    let Error::Corruption { path, offset, .. } = error else { panic!("not damage: {error}") };
    let name = path.file_name().unwrap().to_str().unwrap().to_owned();
    assert!(error.to_string().contains(&format!("{name} is damaged at offset {offset}")));
    (name, *offset)
}

pub(crate) fn key(number: usize) -> Vec<u8> {
    format!("key{number:05}").into_bytes()
}
