//! A table for each policy, compression and kind of filter key.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use fusekv::filter::{POLICY_NAMES, policy_by_name};
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::{TableOptions, TableReader, TableWriter};
use fusekv::{Compression, FilterKeys, FilterState, FixedPrefix};

use crate::{assert_same_bytes, golden, key};

const KEYS: usize = 60;

/// Every seventh key is a tombstone.
fn value(number: usize) -> Option<String> {
    (number % 7 != 3).then(|| "value ".repeat(number % 5))
}

fn plain() -> TableOptions {
    TableOptions::default().compression(Compression::None).block_size(512)
}

/// The golden table's path, and what today's code writes in its place.
fn write(name: &str, keys: usize, options: TableOptions) -> (PathBuf, Vec<u8>) {
    let fs = SimFileSystem::new();
    let options = options.file_system(Arc::new(fs.clone()));
    let mut writer = TableWriter::create("/table", &options).unwrap();
    for number in 0..keys {
        match value(number) {
            Some(value) => writer.put(key(number), value).unwrap(),
            None => writer.delete(key(number)).unwrap(),
        }
    }
    writer.finish().unwrap();
    let fresh = fs.read_file("/table").unwrap();
    (golden(&format!("tables/{name}.sst"), &fresh), fresh)
}

fn read(path: &Path, keys: usize) -> TableReader {
    let table = TableReader::open(path, &TableOptions::default()).unwrap();
    table.verify().unwrap();
    let entries = table.iter().map(|entry| entry.unwrap()).map(|entry| (entry.key, entry.value));
    let expected = (0..keys).map(|number| (key(number).into(), value(number).map(Into::into)));
    assert!(entries.eq(expected), "{}", path.display());
    for number in 0..keys {
        assert_eq!(table.get(key(number)).unwrap(), value(number).map(Into::into));
    }
    table
}

fn check(name: &str, keys: usize, options: TableOptions) -> TableReader {
    let (path, fresh) = write(name, keys, options);
    let table = read(&path, keys);
    assert_same_bytes(&path, &fresh);
    table
}

#[test]
fn each_policy() {
    for &name in POLICY_NAMES {
        let table = check(name, KEYS, plain().filter_policy(policy_by_name(name).unwrap()));
        let state = if name == "none" { FilterState::NotBuilt } else { FilterState::Loaded };
        assert_eq!(table.filter_state(), state);
    }
}

#[test]
fn filters_of_prefixes() {
    for (name, holds) in [("prefixes", FilterKeys::Prefixes), ("both", FilterKeys::Both)] {
        let options = plain().prefix_extractor(Arc::new(FixedPrefix::new(7))).filter_holds(holds);
        let table = check(&format!("filter-of-{name}"), KEYS, options);
        assert_eq!(table.properties().prefix_extractor.as_deref(), Some("fixed:7"));
        assert_eq!(table.properties().filter_holds, holds);
    }
}

#[test]
fn no_entries_and_several_index_partitions() {
    check("empty", 0, plain());
    assert!(check("partitions", 600, plain().block_size(1)).properties().index_bytes > 5000);
}

/// A compressor may find a better encoding without a change of format, so these are only read.
fn check_compressed(name: &str, compression: Compression) {
    let table = read(&write(name, KEYS, plain().compression(compression)).0, KEYS);
    let properties = table.properties();
    assert_eq!(properties.compression, compression);
    assert!(properties.data_bytes < properties.raw_value_bytes + properties.raw_key_bytes / 2);
}

#[test]
fn lz4() {
    check_compressed("lz4", Compression::Lz4);
}

#[test]
#[cfg(feature = "zstd")]
fn zstd() {
    check_compressed("zstd", Compression::Zstd);
}

#[test]
#[cfg(not(feature = "zstd"))]
fn zstd_is_refused_without_its_feature() {
    let table = TableReader::open(crate::path_of("tables/zstd.sst"), &TableOptions::default());
    assert!(matches!(table.unwrap().get(key(0)), Err(fusekv::Error::Unsupported(_))));
}
