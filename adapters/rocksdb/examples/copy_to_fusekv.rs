//! Copies a RocksDB database, with its column families, into a new fusekv store and checks the copy.
//!
//! `cargo run --release --example copy_to_fusekv -- ROCKSDB_DIR NEW_DIR`

use std::path::PathBuf;
use std::process::ExitCode;

fn main() -> ExitCode {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [source, dest] = &paths[..] else {
        eprintln!("usage: copy_to_fusekv ROCKSDB_DIR NEW_DIR");
        return ExitCode::from(2);
    };
    match fusekv_rocksdb::copy_database(source, dest, fusekv::Options::default()) {
        Ok(report) => {
            for family in report.families {
                let (name, entries, bytes) = (family.name, family.entries, family.bytes);
                println!("{name}: {entries} entries, {bytes} bytes, copied and checked");
            }
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}
