//! Prints a trace's operations: `cargo run --example print_trace < TRACE`.

use std::io::{self, Write};
use std::process::ExitCode;

use fusekv_trace::{Options, Reader};

fn print() -> Result<(), Box<dyn std::error::Error>> {
    let mut out = io::BufWriter::new(io::stdout());
    for operation in Reader::new(io::stdin(), &Options::default())? {
        writeln!(out, "{:?}", operation?)?;
    }
    Ok(out.flush()?)
}

fn main() -> ExitCode {
    print()
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
