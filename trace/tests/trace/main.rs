//! Reads traces through the public API.

#![allow(clippy::unwrap_used, reason = "test helpers")]

mod compression;
mod db_bench;
mod rocksdb;
mod text;

use fusekv_trace::{Action, Error, Operation, Options, Reader};

fn read(trace: impl AsRef<[u8]>, options: &Options) -> Result<Vec<Operation>, Error> {
    Reader::new(trace.as_ref(), options)?.collect()
}

fn error_of(trace: impl AsRef<[u8]>, options: &Options) -> String {
    read(trace, options).unwrap_err().to_string()
}

fn get(key: &str, value_size: Option<u32>) -> Operation {
    Operation::new(0, Action::Get { key: key.into(), value_size })
}

fn put(key: &str, value_size: Option<u32>) -> Operation {
    Operation::new(0, Action::Put { key: key.into(), value_size })
}
