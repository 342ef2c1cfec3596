//! Turns fuse filters on in RocksDB, and shows the reads that they avoid by RocksDB's own counters.
//!
//! `cargo run --example fuse_in_rocksdb [-- DIR]`; with no `DIR` the database is temporary.

use std::error::Error;
use std::path::PathBuf;

use fusekv_rocksdb::{FuseConfig, FuseOptionsExt};
use rocksdb::statistics::Ticker;
use rocksdb::{DB, Options};

const KEYS: u32 = 50_000;

fn main() -> Result<(), Box<dyn Error>> {
    let temporary = tempfile::tempdir()?;
    let path = std::env::args_os().nth(1).map(PathBuf::from);

    let mut options = Options::default();
    options.create_if_missing(true);
    options.set_error_if_exists(true);
    options.enable_statistics();
    options.set_fuse_filter(FuseConfig::default())?;
    let db = DB::open(&options, path.as_deref().unwrap_or(temporary.path()))?;

    for id in 0..KEYS {
        db.put(format!("user/{id:08}"), "a profile")?;
    }
    db.flush()?;
    for id in 0..KEYS {
        assert!(db.get_pinned(format!("user/{id:08}/absent"))?.is_none());
    }

    let avoided = options.get_ticker_count(Ticker::BloomFilterUseful);
    let wasted = options.get_ticker_count(Ticker::BloomFilterFullPositive);
    println!("{KEYS} gets of absent keys: the filter avoided {avoided} reads and let {wasted} by");
    Ok(())
}
