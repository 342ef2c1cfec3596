//! What a database's folder holds, as far as can be told without opening it.

use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind::NotFound;
use std::path::Path;

use crate::error::{ErrorKind, IoContext, Result};

/// With the files that start with [`STORE_PREFIX`] and the lock, this is all that a store makes.
pub(crate) const MANIFEST: &str = "MANIFEST";
pub(crate) const STORE_PREFIX: &str = "fkv-";
/// A repaired copy, which is whole. The damaged files are being moved away.
pub(crate) const REPAIRED: &str = "repair.done";
/// The same copy, once they are gone. Its files are being moved in.
pub(crate) const INSTALLING: &str = "repair.installing";

/// The names in a folder. A missing one has none.
pub(crate) fn list(path: &Path) -> Result<Vec<OsString>> {
    match fs::read_dir(path) {
        Err(error) if error.kind() == NotFound => Ok(Vec::new()),
        entries => entries.and_then(|it| it.map(|entry| Ok(entry?.file_name())).collect()),
    }
    .context("list", path)
}

/// Whether the folder holds a store, be it damaged. It is an error if that must not be opened.
pub(crate) fn holds_store(path: &Path) -> Result<bool> {
    refuse_rocksdb(path)?;
    let names = list(path)?;
    if names.iter().any(|name| name == REPAIRED || name == INSTALLING) {
        let reason = format!("the repair of {} has not finished: run it again", path.display());
        return Err(ErrorKind::Corruption.because(reason));
    }
    Ok(names.iter().any(is_store_file))
}

pub(crate) fn is_store_file(name: &OsString) -> bool {
    name == MANIFEST || name.as_encoded_bytes().starts_with(STORE_PREFIX.as_bytes())
}

/// A new store beside RocksDB's files would look as if their data were gone.
pub(crate) fn refuse_rocksdb(path: &Path) -> Result<()> {
    let names = list(path)?;
    let is_theirs = |name: &OsString| name.to_str().is_some_and(is_rocksdb_file);
    if !names.iter().any(is_theirs) || names.iter().any(|name| name == MANIFEST) {
        return Ok(());
    }
    Err(ErrorKind::InvalidArgument.because(format_args!(
        "{0} holds a RocksDB database, which fusekv-compat cannot read and has not touched. \
         `fusekv-rocksdb copy {0} NEW_FOLDER` copies it with all its column families. If the program \
         has a merge operator of its own, first compact every column family fully with RocksDB. \
         To install that command, run in fusekv's sources: `cargo install --path adapters/rocksdb \
         --features rocksdb/snappy,rocksdb/lz4,rocksdb/zstd,rocksdb/zlib,rocksdb/bzip2`",
        path.display()
    )))
}

/// Its tables and logs count too, since a program may try to repair one that has lost its manifest.
fn is_rocksdb_file(name: &str) -> bool {
    let number = (name.strip_prefix("MANIFEST-"))
        .or_else(|| name.strip_suffix(".sst"))
        .or_else(|| name.strip_suffix(".log"));
    number.is_some_and(|number| {
        number.len() >= 6 && number.bytes().all(|byte| byte.is_ascii_digit())
            // A program's own log is often named by its date.
            && (number.len() == 6 || !name.ends_with(".log"))
    })
}
