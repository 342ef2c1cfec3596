//! Tables on the simulated file system, with their reads counted.

mod cursor;
mod extractors;
mod index;
mod large_values;
mod scan_filters;

use std::path::Path;
use std::sync::Arc;

use rand::RngExt;
use rand::rngs::StdRng;

use super::builder::TableBuilder;
use super::caches::TableCaches;
use super::file::{CacheUse, Table};
use super::{LastBlock, Lookup, TableOptions};
use crate::counters::LevelCounters;
use crate::entry::{Sequence, Trailer};
use crate::fs::OutputFile;
use crate::fs::sim::SimFileSystem;

const PATH: &str = "/table";

type Entry = (Vec<u8>, Sequence, Vec<u8>);

/// Writes and verifies a table. The options that come back name its file system.
fn write(entries: &[Entry], options: TableOptions) -> (Arc<Table>, TableOptions) {
    let options = options.file_system(Arc::new(SimFileSystem::new()));
    let path = Path::new(PATH);
    let mut builder = TableBuilder::new(OutputFile::create(&*options.fs, path).unwrap(), &options);
    for (key, sequence, value) in entries {
        builder.add(key, Trailer::put(*sequence), value).unwrap();
    }
    builder.finish().unwrap();
    let table = Table::open(&TableCaches::standalone(options.fs.clone()), path, 0).unwrap();
    table.verify(Some(&*options.policy), options.extractor.as_deref()).unwrap();
    (Arc::new(table), options)
}

/// The value of `key` at `read_at`, and what reading it cost.
fn get(table: &Table, key: &[u8], read_at: Sequence) -> (Option<Vec<u8>>, LevelCounters) {
    let (counters, last) = (LevelCounters::default(), &mut LastBlock::default());
    match table.lookup(key, read_at, CacheUse::Bypass, &counters, last).unwrap() {
        Lookup::Entry(_, value) => (Some(value.to_vec()), counters),
        Lookup::Newer | Lookup::Absent => (None, counters),
    }
}

/// A key of up to `most` bytes from `alphabet`, so that many share their starts.
fn draw_key(rng: &mut StdRng, alphabet: &[u8], most: usize) -> Vec<u8> {
    (0..rng.random_range(0..=most)).map(|_| alphabet[rng.random_range(0..alphabet.len())]).collect()
}
