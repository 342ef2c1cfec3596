//! `fusekv-rocksdb`: tells what other filters would save a RocksDB database, or copies it.

mod advise;
mod copy;
#[path = "../../options_file.rs"]
mod options_file;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

/// Works on a RocksDB database, and never changes it
#[derive(Parser)]
#[command(name = "fusekv-rocksdb", version)]
enum Command {
    /// Counts the reads of a workload as they are now, and with Bloom, Ribbon and fuse filters
    Advise(advise::Arguments),
    /// Copies every column family into a new fusekv store, and checks the copy
    Copy(copy::Arguments),
}

fn main() -> ExitCode {
    let report = match Command::parse() {
        Command::Advise(arguments) => advise::run(&arguments),
        Command::Copy(arguments) => copy::run(&arguments),
    };
    let printed = report.and_then(|report| match io::stdout().write_all(report.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written?),
    });
    match printed {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}
